"""Many examples as one. They differ in size, so the state has a row for each example, label and node, in that order."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from napari_lscut.model.network.features import Inputs
from napari_lscut.model.network.operators import Sparse
from training.examples import STEPS, Example

# A point between the nodes of a volume has eight around it, and a node has six neighbours.
_CORNERS, _NEIGHBOURHOOD = 8, 7


class Entries(NamedTuple):
    """The examples' sparse matrices, one below the other. Their labels share them."""

    columns: Tensor
    weights: Tensor


class Batch(NamedTuple):
    """The fields of the examples, joined. `counts` has their labels, their nodes at each level, and their samples.

    `truth`, `volumes` and `scored` are padded to one row for each example.
    """

    gestures: list[str]
    counts: list[list[int]]
    nodes: Tensor
    labels: Tensor
    regions: Tensor
    around: list[Entries]
    up: list[Entries]
    down: list[Entries]
    to_voxels: Entries
    features: Tensor
    truth: Tensor
    volumes: Tensor
    scored: Tensor

    def to(self, device: torch.device) -> "Batch":
        def moved(part: Any) -> Any:
            if isinstance(part, Tensor):
                return part.to(device, non_blocking=True)
            return Entries(*map(moved, part)) if isinstance(part, Entries) else list(map(moved, part))

        return Batch(self.gestures, self.counts, *map(moved, self[2:]))


def collate(examples: Sequence[Example]) -> Batch:
    gestures, inputs, to_voxels, features, *by_sample = zip(*examples, strict=True)
    nodes, labels, regions, pyramids = zip(*inputs, strict=True)
    levels = list(zip(*pyramids, strict=True))
    counts = [labels, *([one.around.columns for one in level] for level in levels), by_sample[0]]
    return Batch(
        list(gestures),
        [list(map(len, one)) for one in counts],
        *map(_joined, (nodes, labels, regions)),
        [_entries([one.around for one in level], _NEIGHBOURHOOD) for level in levels],
        [_entries([one.up for one in level], _CORNERS) for level in levels[:-1]],
        [_entries([one.down for one in level], _CORNERS) for level in levels[:-1]],
        _entries(to_voxels, _CORNERS),
        _joined(features),
        *(torch.nn.utils.rnn.pad_sequence(list(map(torch.tensor, one)), batch_first=True) for one in by_sample),
    )


def _joined(arrays: Sequence[np.ndarray]) -> Tensor:
    return torch.from_numpy(np.concatenate([one.reshape(-1, one.shape[-1]) for one in arrays]))


def _entries(matrices: Sequence[Sparse], length: int) -> Entries:
    """A short row repeats its last column, with no weight."""
    paddings = [((0, 0), (0, length - one.columns.shape[1])) for one in matrices]
    return Entries(
        _joined([np.pad(one.columns, padding, "edge") for one, padding in zip(matrices, paddings, strict=True)]),
        _joined([np.pad(one.weights, padding) for one, padding in zip(matrices, paddings, strict=True)]),
    )


class Rows:
    """For examples with so many `labels` and `points`, which are nodes or sampled voxels.

    Each row has a `label`, numbered through the batch, and a `point` of its example.
    """

    def __init__(self, labels: Sequence[int], points: Sequence[int], device: torch.device) -> None:
        examples = np.repeat(np.arange(len(labels)), labels)
        lengths, rivals = np.take(points, examples), np.take(labels, examples) - 1
        by_label = [examples, np.concatenate(list(map(np.arange, labels))), lengths, rivals, lengths.cumsum() - lengths]
        tables = torch.tensor(np.stack([*by_label, (np.cumsum(points) - points)[examples]]))
        self.example, self.position, self._lengths, self._rivals, self.first, self._first_point = tables.to(
            device, non_blocking=True
        )
        self.count, self._pairs = int(lengths.sum()), int(lengths @ rivals)
        self.label = torch.repeat_interleave(self._lengths, output_size=self.count)
        self.point = torch.arange(self.count, device=device) - self.first[self.label]

    @cached_property
    def membership(self) -> Tensor:
        """(rows, labels). Sums by a product are quicker on a GPU than by index."""
        return torch.zeros(self.count, len(self.first), device=self.label.device).scatter_(1, self.label[:, None], 1)

    @cached_property
    def rivals(self) -> tuple[Tensor, Tensor]:
        """The rows of the other labels at each row's point, and where each row's begin among them."""
        counts = self._rivals[self.label]
        offsets, rows = counts.cumsum(0) - counts, torch.repeat_interleave(counts, output_size=self._pairs)
        apart = torch.arange(self._pairs, device=rows.device) - (offsets + self.position[self.label])[rows]
        return rows + (apart + (apart >= 0)) * self._lengths[self.label][rows], offsets

    def matrix(self, entries: Entries, source: "Rows") -> "Matrix":
        """It brings each label's rows of the `source` to its own."""
        at = self._first_point[self.label] + self.point
        columns = entries.columns.index_select(0, at) + source.first.int()[self.label, None]
        return Matrix(columns, entries.weights.index_select(0, at), source.count)


class Matrix:
    """Sparse. PyTorch's own sparse product would sort it again for each gradient."""

    def __init__(self, columns: Tensor, weights: Tensor, width: int) -> None:
        (height, length), (ordered, order) = columns.shape, columns.ravel().sort()
        offsets = torch.arange(0, height * length, length, dtype=torch.int32, device=columns.device)
        starts = torch.searchsorted(ordered, torch.arange(width, dtype=torch.int32, device=columns.device))
        self._by_row = columns.ravel(), offsets, weights.ravel()
        self._by_column = (order // length).int(), starts.int(), weights.ravel()[order]

    def times(self, state: Tensor, transposed: bool) -> Tensor:
        indices, offsets, weights = self._by_column if transposed else self._by_row
        return torch.nn.functional.embedding_bag(indices, state, offsets, mode="sum", per_sample_weights=weights)


class Level(NamedTuple):
    """As the product's. The coarsest has no `up` or `down`."""

    rows: Rows
    around: Matrix
    up: Any = None
    down: Any = None


def network_inputs(batch: Batch) -> Inputs:
    rows = [Rows(batch.counts[0], nodes, batch.nodes.device) for nodes in batch.counts[1:-1]]
    pyramid: list[Any] = []
    for number, own in enumerate(rows):
        links = [own.matrix(one[number], rows[number + 1]) for one in (batch.up, batch.down) if number < len(one)]
        pyramid.append(Level(own, own.matrix(batch.around[number], own), *links))
    return Inputs(batch.nodes / STEPS, batch.labels, batch.regions.float(), pyramid)
