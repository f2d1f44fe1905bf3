"""Fresh weights, and SOAP (Vyas et al. 2024): Adam in the eigenbasis of each matrix's gradients."""

import numpy as np

from napari_lscut.model.learned.network import SUMMARY_LEVEL
from training.examples import Example

Arrays = dict[str, np.ndarray]
_WIDTHS = (24, 32, 48, 64, 64)
_MOMENTUM, _MEMORY = 0.93, 0.99
_REBASE_EVERY = 25
_DECAY = 0.02
_LONGEST_GRADIENT = 1.5


def fresh_weights(example: Example, rng: np.random.Generator) -> Arrays:
    weights, inputs, first = {}, example.inputs, _WIDTHS[0]

    def add(name: str, fan_in: int, fan_out: int, gain: float = 1.0, *, bias: bool = True) -> None:
        weights[name] = rng.normal(0, gain / np.sqrt(fan_in), (fan_in, fan_out)).astype(np.float32)
        if bias:
            weights[f"{name} bias"] = np.zeros(fan_out, np.float32)

    add("label", inputs.by_label.shape[1], 48)
    add("label in", 48, first, 0.4, bias=False)
    add("in", inputs.by_both.shape[2], first, 0.7, bias=False)
    add("node in", inputs.by_node.shape[1], first, 0.3, bias=False)
    for level, width in enumerate(_WIDTHS):
        for name in ("down", "up", "again")[: 3 if level else 2]:
            add(f"{name} {level}", 3 * width, width, 0.3)
        if level:
            add(f"narrow {level}", _WIDTHS[level - 1], width, 0.8, bias=False)
            add(f"widen {level - 1}", width, _WIDTHS[level - 1], 0.3, bias=False)
    for name in ("early", "late"):
        add(f"{name} scan", _WIDTHS[SUMMARY_LEVEL], 48)
        add(f"{name} strokes", _WIDTHS[SUMMARY_LEVEL], 48)
        add(name, 48, _WIDTHS[SUMMARY_LEVEL], 0.2, bias=False)
    add("last", first, 32)
    add("out", 32, example.features.shape[2], 0.05)
    return weights


class Soap:
    def __init__(self, weights: Arrays) -> None:
        self._steps, self._usual_length = 0, 1.0
        self._first = {name: np.zeros_like(value) for name, value in weights.items()}
        self._second = {name: np.zeros_like(value) for name, value in weights.items()}
        matrices = {name: value.shape for name, value in weights.items() if value.ndim == 2}
        self._moments = {name: [np.zeros((n, n), np.float32) for n in shape] for name, shape in matrices.items()}
        self._bases = {name: [np.eye(n, dtype=np.float32) for n in shape] for name, shape in matrices.items()}

    def step(self, weights: Arrays, gradients: Arrays, rate: float) -> None:
        """In place."""
        length = float(np.sqrt(sum(np.vdot(gradient, gradient) for gradient in gradients.values())))
        if not np.isfinite(length):
            return
        shrink = min(1.0, _LONGEST_GRADIENT * self._usual_length / (length + 1e-12))
        self._usual_length += 0.02 * (length * shrink - self._usual_length)
        self._steps += 1
        unbias = float(np.sqrt(1 - _MEMORY**self._steps) / (1 - _MOMENTUM**self._steps))
        for name, value in weights.items():
            gradient, first, second = gradients[name].astype(np.float32) * shrink, self._first[name], self._second[name]
            first += (1 - _MOMENTUM) * (gradient - first)
            if value.ndim == 1:
                second += (1 - _MEMORY) * (gradient**2 - second)
                value -= rate * unbias * first / (np.sqrt(second) + 1e-8)
                continue
            left, right = self._bases[name]
            second += (1 - _MEMORY) * ((left.T @ gradient @ right) ** 2 - second)
            value -= rate * (
                unbias * left @ (left.T @ first @ right / (np.sqrt(second) + 1e-8)) @ right.T + _DECAY * value
            )
            for moment, rows in zip(self._moments[name], (gradient, gradient.T), strict=True):
                moment += (1 - _MEMORY) * (rows @ rows.T - moment)
            if self._steps % _REBASE_EVERY == 3:
                self._rebase(name)

    def _rebase(self, name: str) -> None:
        old = self._bases[name]
        new = [np.linalg.eigh(moment.astype(float))[1].astype(np.float32) for moment in self._moments[name]]
        self._second[name] = (new[0].T @ old[0]) ** 2 @ self._second[name] @ (old[1].T @ new[1]) ** 2
        self._bases[name] = new
