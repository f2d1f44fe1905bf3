"""Tables of what each pair of neighbouring labels costs."""

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import NAMED_PRIORS


def named_prior(name: str, labels: int, truncation: float = 2.0) -> np.ndarray:
    if name not in NAMED_PRIORS:
        raise InputError(f"Unknown prior {name!r}. Choose one of {', '.join(NAMED_PRIORS)}, or give a table.")
    steps = np.abs(np.subtract.outer(np.arange(labels), np.arange(labels))).astype(float)
    if name == "potts":
        return np.minimum(steps, 1)
    table = steps**2 if name.endswith("quadratic") else steps
    return np.minimum(table, truncation) if name.startswith("truncated") else table


def potts_cost(tables: np.ndarray) -> float:
    """The cost of a boundary if `tables` is one Potts table, else -1. Kernels have a fast path for it."""
    cost = float(tables[0, 0, -1])
    is_potts = len(tables) == 1 and np.array_equal(tables[0], cost * (1 - np.eye(tables.shape[1])))
    return cost if is_potts else -1.0


def expansions_are_exact(tables: np.ndarray) -> bool:
    """Whether every expansion move is a minimum cut, as it is for a metric."""
    slack = 1e-9 * tables.max()
    return all(
        (tables + tables[:, via, via, None, None] <= tables[:, :, via, None] + tables[:, None, via, :] + slack).all()
        for via in range(tables.shape[1])
    )


def shortest_paths(table: np.ndarray) -> np.ndarray:
    """What a border costs when thin layers of other labels may stand in for it. This is a metric."""
    table = table.copy()
    for via in range(len(table)):
        np.minimum(table, table[:, via, None] + table[via], out=table)
    return table


def is_convex(tables: np.ndarray) -> bool:
    """Whether a border's cost grows ever faster, or as fast, with the distance between its labels' numbers."""
    return bool((np.diff(np.diff(tables, axis=1), axis=2) <= 1e-9 * tables.max()).all())
