"""What users know about their labels, as a table of border costs."""

import itertools
from collections.abc import Sequence

import numpy as np

from napari_lscut._support.settings import Settings
from napari_lscut.solver.priors import named_prior

# Outweighs any data cost even on the weakest link.
FORBIDDEN = 1e6
WEAKEST_LINK = 1e-3


def named_labels(settings: Settings) -> set[int]:
    pairs = [*settings.never_touch, *(entry[:2] for entry in settings.pair_costs)]
    connected = () if isinstance(settings.connected, bool) else settings.connected
    return {*settings.order, *connected, *itertools.chain(*pairs), settings.background or 0} - {0}


def forbids(settings: Settings) -> bool:
    return bool(settings.never_touch) or len(settings.order) > 2


def border_costs(labels: Sequence[int], settings: Settings, smoothness: float) -> np.ndarray:
    """(labels, labels). Relations that name other labels are passed over."""
    index = {label: position for position, label in enumerate(labels)}
    table = named_prior(settings.prior, len(labels), settings.truncation)
    entries = [(other, one, cost) for one, other, cost in settings.pair_costs] + list(settings.pair_costs)
    for one, other, cost in entries:
        if one in index and other in index:
            table[index[one], index[other]] = cost
    table *= smoothness
    order = [label for label in settings.order if label in index]
    apart = [(one, other) for position, one in enumerate(order) for other in order[position + 2 :]]
    for one, other in [*apart, *settings.never_touch]:
        if one in index and other in index:
            table[index[one], index[other]] = table[index[other], index[one]] = FORBIDDEN
    return table
