"""The product's network, in PyTorch."""

from collections.abc import Mapping

import numpy as np
import torch
from torch.nn import functional

from napari_lscut.model.network.features import Inputs
from napari_lscut.model.network.layers import Network
from training.examples import example_layout

_BIAS_SCALE = 0.1


class TorchNetwork(Network):
    """It starts from random `weights`, which are kept in full precision. It computes in numbers of this `kind`."""

    def __init__(self, seed: int, kind: torch.dtype = torch.float32) -> None:
        self.weights: dict[str, torch.Tensor] = {}
        self._rng, self.kind = np.random.default_rng(seed), kind
        layout = [example_layout((16, 16, 16))[name] for name in Inputs._fields]
        self(Inputs(*(torch.from_numpy(np.zeros((1, *shape), dtype)) for shape, dtype in layout)))

    def weight(self, name: str, *shape: int) -> torch.Tensor:
        if name not in self.weights:
            values = self._rng.normal(0, 0 if len(shape) == 1 else 0.05 if name.startswith("out") else 0.8, shape)
            self.weights[name] = torch.tensor(values, dtype=torch.float32, requires_grad=True)
        return _scaled(self.weights[name]).to(self.kind)

    def exported(self) -> dict[str, np.ndarray]:
        """As `NumpyNetwork` reads them."""
        return {name: _scaled(values).detach().numpy() for name, values in self.weights.items()}

    def load(self, exported: Mapping[str, np.ndarray]) -> None:
        """What they lack starts from 0: a new layer, or features that were added at the end of the cells'."""
        for name, weight in self.weights.items():
            values = torch.zeros_like(weight)
            if name in exported:
                values[: len(exported[name])] = torch.from_numpy(exported[name])
            weight.data.copy_(values / _scaled(torch.ones_like(weight)))

    def convolve(self, name: str, state: torch.Tensor, width: int, side: int, flat: bool) -> torch.Tensor:
        kernel, (count, depth, height, length, channels) = (
            self.kernel(name, state.shape[-1], width, side, flat),
            state.shape,
        )
        if side == 2:  # as one product, which is quicker for few channels
            parts = state.reshape(count, -1, len(kernel), height // 2, 2, length // 2, 2 * channels)
            return parts.permute(0, 1, 3, 5, 2, 4, 6).flatten(4) @ kernel.reshape(-1, width)
        kernel = kernel.permute(4, 0, 1, 2, 3).contiguous().movedim(-1, 1)
        if depth == 1 and flat:
            return functional.conv2d(state[:, 0].movedim(-1, 1), kernel[:, :, 0], padding=1).movedim(1, -1)[:, None]
        return functional.conv3d(state.movedim(-1, 1), kernel, padding=1).movedim(1, -1)

    def floats(self, array: torch.Tensor) -> torch.Tensor:
        return array.to(self.kind)

    def look_up(self, tables: torch.Tensor, codes: torch.Tensor) -> torch.Tensor:
        rows = codes.flatten(1) + tables.shape[1] * torch.arange(len(tables))[:, None]
        return functional.embedding(rows, self.floats(tables).flatten(0, 1)).reshape(*codes.shape, -1)

    def rectified(self, state: torch.Tensor) -> torch.Tensor:
        return state.relu()

    def normalised(self, state: torch.Tensor) -> torch.Tensor:
        # On a CPU, PyTorch's own norms, means and broadcasts are slow over so few channels.
        squares = (state * state) @ state.new_full(state.shape[-1:] * 2, 1 / state.shape[-1])
        return state * (squares + 1e-5).rsqrt()

    def attention(self, queries: torch.Tensor, keys: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
        return (queries @ keys.mT * queries.shape[-1] ** -0.5).softmax(-1) @ values

    def permuted(self, array: torch.Tensor, *axes: int) -> torch.Tensor:
        return array.permute(axes)


def quickest_kind() -> torch.dtype:
    return torch.bfloat16 if torch.cpu.get_capabilities().get("avx512_bf16") else torch.float32


def _scaled(weight: torch.Tensor) -> torch.Tensor:
    """Matrices are learned at a size of about 1, so that one rate suits them all, however many inputs they have."""
    return weight * (len(weight) ** -0.5 if weight.ndim == 2 else _BIAS_SCALE)
