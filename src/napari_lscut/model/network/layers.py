"""The network: a small U-net over the lattice. It says, for each label and node, how much a voxel's features count.

Every label runs through the same weights, and sees the others through the best of their values. It is written once,
in operations that numpy and PyTorch share, on arrays that are (labels, nodes, channels).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from napari_lscut.model.network.features import Inputs, voxel_feature_count
from napari_lscut.model.network.operators import Sparse
from napari_lscut.model.network.pyramid import Level

_WIDTHS = (48, 64, 96, 96, 96)
_HIDDEN = 96
_LAST_WIDTH = 48
# The level at which each label's state is summed up over whole regions.
_SUMMARY_LEVEL = 2


class Network(ABC):
    """A subclass brings the weights, and the operations that the libraries spell differently."""

    def __call__(self, inputs: Inputs) -> Any:
        pyramid, regions = inputs.pyramid, inputs.regions
        for level in pyramid[:_SUMMARY_LEVEL]:
            regions = self.multiply(level.up, regions, transposed=True)
        facts = self._layer("labels", inputs.labels, _HIDDEN)
        state = self._dense("nodes", inputs.nodes, _WIDTHS[0])
        state = self.rectified(state + self.at_nodes(pyramid[0], self._dense("facts", facts, _WIDTHS[0])))
        skipped = []
        for number, level in enumerate(pyramid):
            if number:
                state = self.multiply(pyramid[number - 1].down, state, transposed=True)
                state = self._block(f"first {number}", level, self._dense(f"halve {number}", state, _WIDTHS[number]))
            if number == _SUMMARY_LEVEL:
                state = self._with_summary("early summary", level, state, regions, facts)
            skipped.append(state := self._block(f"down {number}", level, state))
        for number, level in reversed(list(enumerate(pyramid))):
            if number < len(pyramid) - 1:
                state = skipped[number] + self.multiply(
                    level.up, self._dense(f"double {number}", state, _WIDTHS[number])
                )
            if number == _SUMMARY_LEVEL:
                state = self._with_summary("late summary", level, state, regions, facts)
            state = self._block(f"up {number}", level, state)
            if number:
                state = self._block(f"again {number}", level, state)
        return self._dense("out", self._layer("last", state, _LAST_WIDTH), voxel_feature_count(), biased=True)

    @abstractmethod
    def weight(self, name: str, *shape: int) -> Any: ...

    @abstractmethod
    def affine(self, rows: Any, matrix: Any, bias: Any) -> Any: ...

    @abstractmethod
    def rectified(self, state: Any) -> Any:
        """In place."""

    @abstractmethod
    def multiply(self, matrix: Sparse, state: Any, transposed: bool = False) -> Any: ...

    @abstractmethod
    def best_rivals(self, level: Level, state: Any) -> Any: ...

    @abstractmethod
    def at_nodes(self, level: Level, by_label: Any) -> Any:
        """From (labels, channels), to add to the state."""

    @abstractmethod
    def means(self, level: Level, regions: Any, state: Any) -> Any:
        """(labels, regions, channels)."""

    @abstractmethod
    def joined(self, parts: Sequence[Any]) -> Any:
        """Along the channels."""

    def _dense(self, name: str, state: Any, width: int, biased: bool = False) -> Any:
        rows, matrix = state.reshape(-1, state.shape[-1]), self.weight(name, state.shape[-1], width)
        found = self.affine(rows, matrix, self.weight(f"{name} bias", width)) if biased else rows @ matrix
        return found.reshape(*state.shape[:-1], width)

    def _layer(self, name: str, state: Any, width: int) -> Any:
        rows, matrix = state.reshape(-1, state.shape[-1]), self.weight(name, state.shape[-1], width)
        found = self.rectified(self.affine(rows, matrix, self.weight(f"{name} bias", width)))
        return found.reshape(*state.shape[:-1], width)

    def _block(self, name: str, level: Level, state: Any) -> Any:
        context = self.joined([state, self.multiply(level.around, state), self.best_rivals(level, state)])
        return state + self._layer(name, context, state.shape[-1])

    def _with_summary(self, name: str, level: Level, state: Any, regions: Any, facts: Any) -> Any:
        means = self.means(level, regions, state).reshape(len(facts), -1)
        summary = self._layer(name, self.joined([means, facts]), _HIDDEN)
        return state + self.at_nodes(level, self._dense(f"{name} out", summary, state.shape[-1]))
