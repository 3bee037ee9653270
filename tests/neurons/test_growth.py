"""The neurons on plain matrices, which know nothing of boundary integrals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import relative

from bnm_bempp.neurons.correction import Load
from bnm_bempp.neurons.growth import grow
from bnm_bempp.neurons.hierarchy import hierarchy_of
from bnm_bempp.neurons.projected import Projected
from bnm_bempp.neurons.system import Field, System
from bnm_bempp.operators.algebra import Matrix


def ring(count, dim=2):
    t = 2 * np.pi * np.arange(count) / count
    points = np.column_stack([np.cos(t), np.sin(t), np.sin(2 * t)])[:, :dim]
    steps = sparse.eye_array(count, k=1)
    return Field(points, np.ones(count), sparse.csr_array(steps + steps.T))


def smoothing(field):
    distances = np.linalg.norm(field.positions[:, None] - field.positions, axis=2)
    return np.eye(len(distances)) + 20 * np.exp(4j * distances) / len(distances)


@given(st.integers(1, 700), st.sampled_from([2, 3]), st.sampled_from(["cos", "tanh"]), st.integers(0, 9))
def test_all_neurons_are_an_orthonormal_basis(count, dim, activation, seed):
    hierarchy = hierarchy_of(ring(count, dim), activation, 3.0, seed)
    basis = hierarchy.synthesise(np.eye(count))
    assert np.allclose(basis.T @ basis, np.eye(count), atol=1e-10)
    assert np.allclose(hierarchy.analyse(basis), np.eye(count), atol=1e-10)


def test_local_neurons_go_where_the_feature_is():
    field = ring(1024)
    exact = 1 + np.exp(-((field.positions - [0, 1]) ** 2).sum(axis=1) / 0.02**2)[:, None]
    matrix = smoothing(field)
    result = grow(Projected(System(Matrix(matrix), [field], 4.0, 1e-9), "cos", 0), Load(matrix @ exact), 1e-4)
    assert relative(result.values, exact) <= result.estimates[0] <= 1e-4
    assert result.neurons < 200
    sizes = np.bincount(result.patches)[result.patches]
    assert sizes[256] < sizes[768]


@pytest.mark.parametrize("independent", [True, False])
def test_each_of_many_columns_meets_the_tolerance(independent):
    field, rng = ring(600), np.random.default_rng(0)
    exact = np.exp(
        1j * field.positions @ rng.normal(size=(2, 60)) * (25 if independent else 2)
    ) * np.logspace(-6, 6, 60)
    matrix = smoothing(field)
    result = grow(Projected(System(Matrix(matrix), [field], 4.0, 1e-4), "cos", 0), Load(matrix @ exact), 1e-2)
    errors = np.linalg.norm(result.values - exact, axis=0) / np.linalg.norm(exact, axis=0)
    assert (errors <= result.estimates).all() and (result.estimates <= 1e-2).all()


def test_a_matrix_without_structure_is_still_solved():
    rng = np.random.default_rng(0)
    matrix, exact = rng.normal(size=(700, 700)), rng.normal(size=(700, 1))
    result = grow(
        Projected(System(Matrix(matrix), [ring(700)], 0.0, 1e-11), "cos", 0), Load(matrix @ exact), 1e-3
    )
    assert relative(result.values, exact) <= result.estimates[0] <= 1e-3


@pytest.mark.parametrize("count", [100, 900])
def test_a_singular_system_is_not_called_solved(count):
    matrix = np.eye(count) - 1 / count
    right = 1 + ring(count).positions[:, :1]
    assert (
        grow(
            Projected(System(Matrix(matrix), [ring(count)], 0.0, 1e-9), "cos", 0), Load(right), 1e-2
        ).estimates[0]
        > 0.1
    )
