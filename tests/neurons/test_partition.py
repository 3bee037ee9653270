"""The partition of a surface into patches."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import bnm_bempp as bnm
from bnm_bempp.neurons.partition import partition


def graph_of(cells):
    owners = np.repeat(np.arange(len(cells)), cells.shape[1])
    incidence = sparse.csr_array((np.ones(cells.size), (cells.ravel(), owners)))
    return sparse.csr_array(incidence @ incidence.T)


def severed(graph, labels):
    rows, columns = graph.nonzero()
    return np.count_nonzero(labels[rows] != labels[columns]) // 2


@given(st.integers(1, 200), st.floats(0, 4), st.integers(0, 6), st.integers(0, 99))
def test_any_graph_is_halved_evenly_at_every_level(size, degree, levels, seed):
    edges = np.random.default_rng(seed).random((size, size)) < degree / size
    labels = partition(sparse.csr_array(edges | edges.T), 2**levels)
    for level in range(levels + 1):
        counts = np.bincount(labels >> level, minlength=2 ** (levels - level))
        assert len(counts) == 2 ** (levels - level) and np.ptp(counts) <= 1


@pytest.mark.parametrize("rings", [1, 2, 4])
def test_shuffled_rings_get_the_fewest_possible_cuts(rings):
    nodes = np.random.default_rng(0).permutation(256).reshape(rings, -1)
    graph = graph_of(np.column_stack([nodes.ravel(), np.roll(nodes, 1, axis=1).ravel()]))
    assert severed(graph, partition(graph, 16)) == 16
    assert rings == 1 or severed(graph, partition(graph, rings)) == 0


def test_a_sphere_is_halved_along_a_great_circle():
    """A random halving severs half of the edges. A great circle crosses about two for each edge length."""
    sphere = bnm.shapes.sphere(size=0.1)
    graph = graph_of(sphere.cells)
    edge = np.linalg.norm(np.diff(sphere.points[sphere.cells], axis=1), axis=2).mean()
    assert severed(graph, partition(graph, 2)) < 1.3 * 2 * (2 * np.pi / edge)
