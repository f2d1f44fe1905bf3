"""Volumes that stand out from those of the other patients."""

from collections.abc import Mapping

import numpy as np

_FEWEST_PATIENTS = 5
# Iglewicz and Hoaglin's limit for a modified z-score.
_MOST_SCORE = 3.5
# In the logarithm. However alike the others are, a volume must differ by about a third.
_LEAST_DEVIATION = 0.08


def outlying_volumes(volumes: Mapping[str, Mapping[int, float]]) -> dict[str, dict[int, float]]:
    """By patient and label, the ratio to the median. A label that most patients have, and one lacks, gets 0."""
    found: dict[str, dict[int, float]] = {}
    for label in sorted({label for one in volumes.values() for label in one}):
        sizes = np.array([one.get(label, 0.0) for one in volumes.values()])
        if len(sizes) < _FEWEST_PATIENTS or np.mean(sizes > 0) < 0.75:
            continue
        ratios = sizes / np.median(sizes[sizes > 0])
        logs = np.abs(np.log(np.maximum(ratios, 1e-9)))
        deviation = max(np.median(logs[sizes > 0]) / 0.6745, _LEAST_DEVIATION)
        for name, ratio, log in zip(volumes, ratios.tolist(), logs, strict=True):
            if log > _MOST_SCORE * deviation:
                found.setdefault(name, {})[label] = ratio
    return found
