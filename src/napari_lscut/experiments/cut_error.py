"""How much a minimum cut changes when its graph's weights carry errors."""

import numpy as np

from napari_lscut.experiments.fit_error import fit_errors
from napari_lscut.experiments.running import Row, Run, pick
from napari_lscut.solver import paper
from napari_lscut.solver.mincut import BinaryGraph, minimum_cut

_PUBLISHED = {25: (0.094, 0.864), 100: (0.0926, 0.863)}
_LEVELS = (0.1, 0.25, 0.5, 1.0, 2.0)
# The source does not say which links join a pixel's nodes, so both readings are run.
_GRAPHS = {"full": True, "lightest": False}
_MEASURES = ("cost change", "same side")


def cut_errors(seed: int, size: int, labels: int, draws: int, controlled: bool) -> list[Row]:
    rng, found = np.random.default_rng([seed, size, labels]), fit_errors(seed, labels, 50)[0]
    rows = []
    for graph, full in _GRAPHS.items():
        first, second, inner = _links(size, paper.bit_count(labels), full)
        for draw in range(draws):
            terminals, links = rng.random((2, size * size * paper.bit_count(labels))), rng.random(len(first))
            cost, sides = _cut(terminals, first, second, links)
            spoiled = [_with_error(links[:inner], found["e_b"], rng), _with_error(links[inner:], found["e_t"], rng)]
            copies = {0.0: (_with_error(terminals, found["e_b"], rng), np.concatenate(spoiled))}
            for level in _LEVELS if controlled else ():
                copies[level] = (
                    terminals + level * rng.random(terminals.shape),
                    links + level * rng.random(len(links)),
                )
            for level, (other_terminals, other_links) in copies.items():
                other_cost, other_sides = _cut(other_terminals, first, second, other_links)
                measures = (abs(other_cost - cost) / cost, float(np.mean(sides == other_sides)))
                row = {
                    "size": size,
                    "k": labels,
                    "graph": graph,
                    "draw": draw,
                    "errors": "control" if level else "fit",
                    "level": level,
                }
                rows.append(row | dict(zip(_MEASURES, measures, strict=True)))
    return rows


def reproduce(run: Run) -> list[Row]:
    ks = (2, 4, 8) if run.quick else range(2, 257)
    tasks = [(25, k, 2 if run.quick else 10, k & (k - 1) == 0) for k in ks] + (
        [] if run.quick else [(100, 128, 20, False)]
    )
    rows = run.gather("cut-error", cut_errors, tasks)
    run.write("cut-error", rows)
    with run.figure("cut-error", 9, 5.5) as figure:
        for (by_k, by_level), measure, published in zip(figure.subplots(2, 2), _MEASURES, _PUBLISHED[25], strict=True):
            for graph in _GRAPHS:
                by_k.plot(
                    ks,
                    [pick(rows, measure, size=25, k=k, graph=graph, errors="fit").mean() for k in ks],
                    label=f"{graph} graph",
                )
                by_level.plot(
                    _LEVELS, [pick(rows, measure, graph=graph, level=level).mean() for level in _LEVELS], marker="."
                )
            by_k.axhline(published, color="k", linestyle=":", label="published")
            by_k.set_xscale("log", base=2)
            by_k.set(xlabel="labels k, with errors of the fit's size", ylabel=measure)
            by_level.set(xlabel="control: uniform noise up to this level")
        by_k.legend()
    summary = []
    for size in sorted({task[0] for task in tasks}):
        for graph in _GRAPHS:
            row: Row = {"size": size, "graph": graph}
            for measure, published in zip(_MEASURES, _PUBLISHED[size], strict=True):
                values = pick(rows, measure, size=size, graph=graph, errors="fit")
                row |= {measure: values.mean(), f"{measure} sd": values.std(), f"published {measure}": published}
            summary.append(row)
    return summary


def _links(size: int, bits: int, full: bool) -> tuple[np.ndarray, np.ndarray, int]:
    """The ends of each link, and how many at the start are intra-links."""
    pixels = np.arange(size * size).reshape(size, size)
    inner, outer = paper.intra_pairs(bits, full), paper.neighbour_pairs(bits, not full)
    groups = [(pixels, pixels, inner), (pixels[1:], pixels[:-1], outer), (pixels[:, 1:], pixels[:, :-1], outer)]
    first, second = (
        np.concatenate([(group[side].reshape(-1, 1) * bits + group[2][:, side]).ravel() for group in groups]).astype(
            np.int32
        )
        for side in (0, 1)
    )
    return first, second, pixels.size * len(inner)


def _with_error(weights: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Gaussian errors whose norm is that share of the weights' own. Weights that turn negative are clipped."""
    errors = rng.normal(size=weights.shape)
    return np.maximum(weights + errors * share * np.linalg.norm(weights) / (np.linalg.norm(errors) or 1), 0)


def _cut(terminals: np.ndarray, first: np.ndarray, second: np.ndarray, links: np.ndarray) -> tuple[float, np.ndarray]:
    graph = BinaryGraph(terminals[0] - terminals[1], first, second, links, links)
    sides = minimum_cut(graph)
    return graph.cost(sides) + float(terminals[1].sum()), sides
