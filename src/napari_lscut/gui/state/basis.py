"""The result that the next stroke corrects."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Basis:
    """The `labels` that answered these `seeds`, both in the image layer's shape. Unsolved frames are 0 in both.

    Results that were corrected from one another share a `lineage`, which tells whether the worker knows their steps.
    """

    seeds: np.ndarray
    labels: np.ndarray
    lineage: object = field(default_factory=object)
