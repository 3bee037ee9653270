"""However a mesh is stored, the solution on it is that of the clean mesh."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh.bodies import loaded, mended, pebble, unwelded
from mesh.writers import WRITERS, written

import bnm_bempp as bnm

DIRECTIONS = np.vstack([np.eye(3), -np.eye(3)])


def far_field(mesh):
    problem = bnm.Helmholtz(mesh, wavenumber=1.0, incident=bnm.PlaneWave((1, 2, 2)))
    return bnm.solve(problem, tol=1e-6, accuracy=None).far_field(DIRECTIONS)


@cache
def clean():
    return far_field(bnm.Mesh(*pebble()))


def scrambled(seed):
    random, (points, cells) = np.random.default_rng(seed), pebble()
    order = random.permutation(len(points))
    cells = random.permuted(random.permutation(np.argsort(order)[cells]), axis=1)
    return points[order], cells


def assert_same(mesh):
    """Quadrature depends on the order of corners, so agreement ends at its accuracy."""
    assert np.linalg.norm(far_field(mesh) - clean()) < 1e-3 * np.linalg.norm(clean())


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_shuffled_flipped_and_unwelded(seed, soup):
    body = scrambled(seed)
    assert_same(mended(*(unwelded(*body) if soup else body)))


@pytest.mark.parametrize(("seed", "name"), list(enumerate(WRITERS)))
def test_through_every_format_in_another_unit(tmp_path, seed, name):
    unit, metres = [("mm", 1e-3), ("in", 0.0254), ("cm", 0.01)][seed % 3]
    points, cells = unwelded(*scrambled(seed))
    assert_same(loaded(written(tmp_path, name, points / metres, cells), unit))
