"""Each voxel's costs in eight bytes, however many labels there are, and the uncertainty that they leave."""

from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import in_chunks, inlined, kernel

MOST_COST = 12.0
# The cost of a border that suits costs on this scale.
SMOOTHNESS = 0.6
_MOST_TABLE = 2**22
_MOST_STEPS = 384
# Dice rewards bold scores, so they overstate the odds by this much. `benchmarks/strokes.py` plots the outcome.
TEMPERATURE = 1.5


class Costs(NamedTuple):
    """The data costs of a `GridEnergy`. The network's hold a voxel's two best labels exactly, and all others cost
    what its third does.

    Its row of `table` charges all but the best label that much, and its row of `extra` repays the second.
    """

    table: np.ndarray
    row: np.ndarray
    extra: np.ndarray
    extra_row: np.ndarray

    def at(self, voxels: np.ndarray | slice) -> np.ndarray:
        """(voxels, labels)"""
        return self.table.take(self.row[voxels], axis=0) + self.extra.take(self.extra_row[voxels], axis=0)

    @property
    def steps(self) -> int:
        return len(self.table) // self.table.shape[1] - 1


def empty_costs(voxels: int, labels: int) -> Costs:
    steps = min(_MOST_STEPS, _MOST_TABLE // labels**2)
    amounts, own = np.linspace(0, MOST_COST, steps + 1, dtype=np.float32)[:, None], np.eye(labels, dtype=np.float32)
    table, extra = (amounts * (1 - own[:, None])).reshape(-1, labels), (-amounts * own[:, None]).reshape(-1, labels)
    return Costs(table, np.zeros(voxels, np.int32), extra, np.zeros(voxels, np.int32))


@inlined
def rows_for(best: int, runner_up: int, over_second: np.float32, over_third: np.float32, steps: int) -> tuple[int, int]:
    """A voxel's `row` and `extra_row`, from its best label's margins."""
    per_unit, most = np.float32(steps / MOST_COST), np.float32(steps)
    # At least a step, or a near tie would go to the label with the lower number.
    near = max(int(min(over_second * per_unit + np.float32(0.5), most)), 1)
    far = max(int(min(over_third * per_unit + np.float32(0.5), most)), near)
    return best * (steps + 1) + far, runner_up * (steps + 1) + far - near


def uncertainty(costs: Costs, labels: np.ndarray, temperature: float = TEMPERATURE) -> np.ndarray:
    """The chance that each voxel has another label."""
    odds = np.exp(-np.linspace(0, MOST_COST, costs.steps + 1) / temperature)
    found = np.zeros(len(labels), np.float32)
    in_chunks(_uncertainty, len(labels), costs.row, costs.extra_row, odds, costs.table.shape[1] > 2, labels, found)
    return found * (costs.table.shape[1] > 1)


@kernel
def _uncertainty(
    start: int,
    stop: int,
    row: np.ndarray,
    extra_row: np.ndarray,
    odds: np.ndarray,
    has_third: bool,
    labels: np.ndarray,
    found: np.ndarray,
) -> None:
    for i in range(start, stop):
        if labels[i] >= 0:
            (best, far), (runner_up, repaid) = divmod(row[i], len(odds)), divmod(extra_row[i], len(odds))
            second, third = odds[far - repaid], odds[far] * has_third
            own = 1 if labels[i] == best else second if labels[i] == runner_up else third
            found[i] = 1 - own / (1 + second + third)
