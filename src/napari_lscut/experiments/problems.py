"""The published segmentation problem: half of each region trains its Gaussian, and nothing is pinned."""

from dataclasses import dataclass

import numpy as np

from napari_lscut.analysis import scoring
from napari_lscut.experiments.phantoms import ellipses
from napari_lscut.model.features.appearance import cost_table, learn_published
from napari_lscut.solver.minimization import minimize
from napari_lscut.solver.priors import named_prior

_PERCENT = 100
_SMOOTHNESS = 0.4


@dataclass(frozen=True)
class Problem:
    """`truth` runs from 1, with 0 for pixels that take no part."""

    image: np.ndarray
    truth: np.ndarray
    costs: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, truth: np.ndarray, rng: np.random.Generator) -> "Problem":
        values = _PERCENT * image.reshape(-1, 1)  # the model's variance floor is for units of about this size
        regions = [np.flatnonzero(truth == label) for label in range(1, truth.max() + 1)]
        mixtures = [learn_published(values[rng.permutation(region)[: (len(region) + 1) // 2]]) for region in regions]
        return cls(image, truth, cost_table(values, mixtures, published=True).reshape(*image.shape, -1))

    def dice(self, labels: np.ndarray) -> float:
        """`labels` run from 0, as a solver's do."""
        return float(np.mean(list(scoring.dice(labels + 1, self.truth, self.truth > 0).values())))

    def solve(self, method: str, smoothness: float, sparse_links: bool = False) -> np.ndarray:
        """Potts, with the Gaussian contrast term at β = 1."""
        options = {"method": method, "smoothness": smoothness, "image": self.image, "mask": self.truth > 0}
        return minimize(self.costs, "potts", sparse_links=sparse_links, **options).labels  # type: ignore[arg-type]


def ellipse_problem(seed: int, labels: int, noise: float, draw: int, size: int = 128) -> Problem:
    """One draw has the same ellipses at every level of noise."""
    rng = np.random.default_rng([seed, labels, draw])
    return Problem.of(*ellipses(labels, noise, rng, size), rng)


def make_prior(name: str, labels: int, rng: np.random.Generator) -> np.ndarray:
    """Scaled so that the dearest border costs the smoothness. The random one is symmetric, as αβ-swap needs."""
    upper = np.triu(rng.uniform(0.1, 1, (labels, labels)), 1)
    table = upper + upper.T if name == "random" else named_prior(name, labels, 9 if name.endswith("quadratic") else 3)
    return _SMOOTHNESS * table / table.max()


def contest_problem(seed: int, labels: int, prior: str, draw: int, size: int) -> tuple[Problem, np.ndarray, np.ndarray]:
    """With its costs and prior. Noise is one step between grey levels, so that every k is about as hard."""
    problem = ellipse_problem(seed, labels, min(0.3, 1 / (labels - 1)), draw, size)
    return problem, problem.costs.astype(float), make_prior(prior, labels, np.random.default_rng([seed, labels, draw]))
