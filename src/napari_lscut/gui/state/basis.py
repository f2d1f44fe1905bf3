"""The result that the next stroke corrects."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Basis:
    """The `labels` that answered these `seeds`, both in the image layer's shape. Unsolved frames are 0 in both.

    `sources` tells by frame whether the mask, the start or the image has since been edited in place.
    Results that were corrected from one another share a `lineage`, which tells whether the worker knows their steps.
    """

    seeds: np.ndarray
    labels: np.ndarray
    sources: Mapping[int, Hashable] = field(default_factory=dict)
    lineage: object = field(default_factory=object)
