import numpy as np
import pytest
from brute_force import every_labelling

from napari_lscut import LscutError
from napari_lscut.solver import mincut
from napari_lscut.solver.mincut import BinaryGraph, minimum_cut


def random_graph(seed, nodes):
    rng = np.random.default_rng(seed)
    first = rng.integers(nodes, size=2 * nodes, dtype=np.int32)
    second = ((first + rng.integers(1, nodes, size=len(first))) % nodes).astype(np.int32)
    return BinaryGraph(rng.normal(0, rng.uniform(0.5, 3), nodes), first, second, *rng.random((2, len(first))))


def cost(graph, bits):
    first, second = bits[..., graph.first], bits[..., graph.second]
    return bits @ graph.bias + (first < second) @ graph.forward + (first > second) @ graph.backward


@pytest.mark.parametrize("nodes", [3, 6, 11])
def test_cut_equals_brute_force(nodes):
    every = every_labelling(nodes, 2)
    for seed in range(200):
        graph = random_graph(seed, nodes)
        assert graph.cost(minimum_cut(graph)) == pytest.approx(cost(graph, every).min())


def test_compiled_reduction_equals_interpreted():
    for seed in range(50):
        graph = random_graph(seed, 40)
        (bits, rest), (plain_bits, plain_rest) = mincut._reduce(graph), mincut._reduce.py_func(graph)
        assert all(map(np.array_equal, (bits, *rest), (plain_bits, *plain_rest)))


@pytest.mark.parametrize("seed", range(10))
def test_reduced_and_plain_graph_give_the_same_energy(seed, monkeypatch):
    graph, sizes, plain = random_graph(seed, 3000), [], mincut._maxflow
    monkeypatch.setattr(mincut, "_maxflow", lambda rest: sizes.append(len(rest.bias)) or plain(rest))
    assert cost(graph, minimum_cut(graph)) == pytest.approx(cost(graph, minimum_cut(graph, reduce=False)))
    assert sizes[0] < sizes[1] == 3000


@pytest.mark.parametrize(
    ("part", "value"),
    [(part, value) for part in ("forward", "backward") for value in (-1e-9, np.nan, np.inf)]
    + [("bias", value) for value in (np.nan, np.inf, -np.inf)],
)
def test_bad_weights_never_reach_pymaxflow(part, value, monkeypatch):
    monkeypatch.setattr(mincut, "maxflow", None)
    graph = random_graph(0, 10)
    getattr(graph, part)[3] = value
    with pytest.raises(LscutError, match="negative, NaN or infinite"):
        minimum_cut(graph)


def test_counts_beyond_32_bits_are_refused():
    with pytest.raises(LscutError, match=r"2,147,483,648 arcs.*mask"):
        mincut.require_counts(10, 2**30)
