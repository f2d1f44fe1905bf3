"""The network: a small U-net over one label's lattice, with attention at its coarsest level.

It is written once, in operations that numpy and PyTorch share. Arrays are (batch, depth, height, width, channels).
A 2D image counts as a volume whose slices are all alike, so the same weights serve it at a third of the cost.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from napari_lscut.model.network.features import FEATURES, STEPS, Inputs

# Besides the features of both views, a voxel's score reads its last result and its prior.
VOXEL_FEATURES = len(FEATURES["plain"]) + len(FEATURES["blurred"]) + 2
_SUMMED_UP = [
    list(FEATURES["cells"]).index(name) for name in ("own marks", "other marks", "newest marks", "last result")
]


class Outputs(NamedTuple):
    """A voxel's score is its probe's `offsets`, plus its own features times its cell's `feature_weights`."""

    offsets: Any
    feature_weights: Any


class Network(ABC):
    """A subclass brings the weights, and the operations that the libraries spell differently."""

    widths = (24, 48, 72, 96)
    last_width = 48
    attention_layers = 3
    heads = 4

    def __call__(self, inputs: Inputs) -> Outputs:
        flat, cells = inputs.probes.shape[1] == 1, self.floats(inputs.cells) / STEPS
        by_probe = {
            "plain": self.look_up(inputs.plain, inputs.plain_codes),
            "blurred": self.look_up(inputs.blurred, inputs.blurred_codes),
            "probes": self.floats(inputs.probes) / STEPS,
        }
        state = self._dense("cells", cells, self.widths[0])
        for name, features in by_probe.items():
            state = state + self.convolve(name, features, self.widths[0], 2, flat)
        skipped, regions = [self._block("down 0", state, flat)], cells[..., _SUMMED_UP[0] : _SUMMED_UP[-1] + 1]
        for level, width in enumerate(self.widths[1:], 1):
            state = self.convolve(f"halve {level}", self._activated(f"halve {level}", skipped[-1]), width, 2, flat)
            if level == 1:  # the first level is too narrow to carry all that the cells know
                state = state + self.convolve("cells again", cells, width, 2, flat)
            if level < len(self.widths) - 1:
                regions = _halved(regions, flat)
                state = self._with_context(f"context {level}", self._block(f"down {level}", state, flat), regions)
                skipped.append(self._block(f"down {level} again", state, flat))
        for number in range(self.attention_layers):
            state = self._attend(f"attention {number}", self._block(f"bottom {number}", state, flat))
        for level in reversed(range(len(skipped))):
            state = self._activated(f"double {level}", state)
            state = skipped[level] + self._doubled(f"double {level}", state, self.widths[level], flat)
            state = self._block(f"up {level} again", self._block(f"up {level}", state, flat), flat)
        state = self.rectified(
            self._dense("last", state, self.last_width) + self._dense("last cells", cells, self.last_width)
        )
        return Outputs(self._doubled("out offsets", state, 1, flat)[..., 0], self._dense("out", state, VOXEL_FEATURES))

    @abstractmethod
    def weight(self, name: str, *shape: int) -> Any: ...

    @abstractmethod
    def convolve(self, name: str, state: Any, width: int, side: int, flat: bool) -> Any:
        """With the `kernel`, and no bias. A side of 3 keeps the size, and a side of 2 halves it."""

    @abstractmethod
    def floats(self, array: Any) -> Any: ...

    @abstractmethod
    def look_up(self, tables: Any, codes: Any) -> Any: ...

    @abstractmethod
    def rectified(self, state: Any) -> Any: ...

    @abstractmethod
    def normalised(self, state: Any) -> Any:
        """To a root mean square of 1 over the channels."""

    @abstractmethod
    def attention(self, queries: Any, keys: Any, values: Any) -> Any:
        """Scaled dot-product attention."""

    @abstractmethod
    def permuted(self, array: Any, *axes: int) -> Any: ...

    def kernel(self, name: str, channels: int, width: int, side: int, flat: bool) -> Any:
        """(depth, height, width, channels in, channels out)"""
        kernel = self.weight(name, side**3 * channels, width).reshape(side, side, side, channels, width)
        return kernel.sum(0)[None] if flat else kernel

    def _dense(self, name: str, state: Any, width: int) -> Any:
        return _product(state, self.weight(name, state.shape[-1], width)) + self.weight(f"{name} bias", width)

    def _block(self, name: str, state: Any, flat: bool) -> Any:
        return state + self.convolve(name, self._activated(name, state), state.shape[-1], 3, flat)

    def _activated(self, name: str, state: Any) -> Any:
        return self.rectified(self.normalised(state) + self.weight(f"{name} bias", state.shape[-1]))

    def _doubled(self, name: str, state: Any, width: int, flat: bool) -> Any:
        count, depth, height, length, channels = state.shape
        kernel, slices = self.weight(name, channels, 8 * width), 1 if flat else 2
        kernel = kernel.reshape(channels, 2, -1).mean(1) if flat else kernel
        parts = _product(state, kernel).reshape(count, depth, height, length, slices, 2, 2 * width)
        return self.permuted(parts, 0, 1, 4, 2, 5, 3, 6).reshape(count, slices * depth, 2 * height, 2 * length, width)

    def _with_context(self, name: str, state: Any, regions: Any) -> Any:
        """Each channel is scaled and shifted by its means under the gestures and the last result."""
        count, width = len(state), state.shape[-1]
        shares = regions.reshape(count, -1, regions.shape[-1])
        shares = self.permuted(shares / (shares.sum(1)[:, None] + 1e-3), 0, 2, 1)
        means = (shares @ state.reshape(count, -1, width)).reshape(count, 1, 1, 1, -1)
        hidden = self.rectified(self.normalised(self._dense(name, means, 2 * width)))
        return state * (1 + self._dense(f"out {name} scale", hidden, width)) + self._dense(f"out {name}", hidden, width)

    def _attend(self, name: str, state: Any) -> Any:
        count, width, normal = len(state), state.shape[-1], self.normalised(state)
        mixed = self._dense(name, normal, 3 * width).reshape(count, -1, 3, self.heads, width // self.heads)
        queries, keys, values = self.permuted(mixed, 2, 0, 3, 1, 4)
        heard = self.permuted(self.attention(self.normalised(queries), self.normalised(keys), values), 0, 2, 1, 3)
        state = state + self._dense(f"{name} mix", heard.reshape(state.shape), width)
        hidden = self.rectified(self._dense(f"{name} widen", self.normalised(state), 3 * width))
        return state + self._dense(f"{name} narrow", hidden, width)


def _product(state: Any, matrix: Any) -> Any:
    """numpy would multiply line by line."""
    return (state.reshape(-1, len(matrix)) @ matrix).reshape(*state.shape[:-1], -1)


def _halved(regions: Any, flat: bool) -> Any:
    regions = regions if flat else regions[:, ::2] + regions[:, 1::2]
    regions = regions[:, :, ::2] + regions[:, :, 1::2]
    return regions[:, :, :, ::2] + regions[:, :, :, 1::2]
