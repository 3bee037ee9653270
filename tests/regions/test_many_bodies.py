"""Many small bodies of fluid, whose equations are kept as dense blocks."""

import numpy as np
import pytest
from scipy import special
from support import relative

import bnm_bempp as bnm
from bnm_bempp.formulation import small_regions
from bnm_bempp.formulation.assembly import assemble
from bnm_bempp.formulation.boundary_data import Excitation
from bnm_bempp.solver.cases import checked_equations

RADIUS, K, INDEX, DENSITY = 0.1, 4.0, 1.5, 2.0
CENTRES = 0.5 * np.indices((4, 3)).reshape(2, -1).T
WAVE = np.array([0.6, 0.8])


@pytest.fixture(scope="module")
def discs():
    disc = bnm.shapes.circle(RADIUS, size=0.06)
    fluid = bnm.Fluid(343 / INDEX, DENSITY)
    mesh = bnm.merge(*(disc.moved(centre) for centre in CENTRES))
    air = {"sound_speed": 343, "density": 1.0}
    return bnm.Helmholtz(mesh, wavenumber=K, incident=bnm.PlaneWave(WAVE), boundary=fluid, **air)


def outgoing(orders, offsets):
    angles = np.arctan2(offsets[..., 1], offsets[..., 0])
    return special.hankel1(orders, K * np.linalg.norm(offsets, axis=-1)) * np.exp(1j * orders * angles)


def scattered_by_series(points, highest=4):
    """Each disc answers the incident wave and the others' waves, which Graf's theorem moves to its centre."""
    n = np.arange(-highest, highest + 1)
    x = K * RADIUS
    inner = INDEX / DENSITY * special.jvp(n, INDEX * x) / special.jv(n, INDEX * x)
    answers = -(special.jvp(n, x) - inner * special.jv(n, x)) / (
        special.h1vp(n, x) - inner * special.hankel1(n, x)
    )
    blocks = [
        [
            np.eye(len(n)) if i == j else -answers[:, None] * outgoing(n - n[:, None], to - start)
            for j, start in enumerate(CENTRES)
        ]
        for i, to in enumerate(CENTRES)
    ]
    incident = np.exp(1j * K * CENTRES @ WAVE)[:, None] * (1j * (WAVE[0] - 1j * WAVE[1])) ** n
    amplitudes = np.linalg.solve(np.block(blocks), (answers * incident).ravel()).reshape(len(CENTRES), -1)
    return (amplitudes * outgoing(n, (points[:, None] - CENTRES)[:, :, None])).sum(axis=(1, 2))


def test_a_dozen_discs_match_the_series_of_multiple_scattering(discs):
    points = CENTRES + 0.25
    scattered = bnm.solve(discs).field(points) - np.exp(1j * K * points @ WAVE)
    assert relative(scattered, scattered_by_series(points)) < 0.02


def test_the_dense_blocks_are_the_terms_that_they_replace(discs, monkeypatch):
    equations = checked_equations(discs, Excitation([(bnm.PlaneWave(WAVE),)]))
    blocked, _ = assemble(equations, 1e-4)
    monkeypatch.setattr(small_regions, "_MOST_ENTRIES", 0)
    plain, _ = assemble(equations, 1e-4)
    assert len(blocked.blocks) < len(plain.blocks) / 3
    columns = np.random.default_rng(0).standard_normal((plain.shape[0], 2))
    for transposed in (False, True):
        assert relative(blocked.apply(columns, transposed), plain.apply(columns, transposed)) < 1e-12
    assert relative(blocked.diagonal(), plain.diagonal()) < 1e-12
