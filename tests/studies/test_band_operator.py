"""Resonant bands on an interpolated operator, against series and against solves at single frequencies."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from studies.planar_bands import true_error
from studies.test_sweeps import ONE_WORKER
from support import relative, shape

import bnm_bempp as bnm
from bnm_bempp.operators.form import Form
from bnm_bempp.solver import cases
from bnm_bempp.solver.band import operator
from bnm_bempp.solver.band.nodes import Nodes
from bnm_bempp.studies import band_operators
from bnm_bempp.studies.results import StoredResults

BAND = np.linspace(60, 200, 57)


@pytest.fixture
def assemblies(monkeypatch):
    """A list that gains the wavenumber of every assembly, a band's or a single solve's."""
    found = []
    of_band, of_solve = operator.assemble_each, cases.assemble
    monkeypatch.setattr(
        operator,
        "assemble_each",
        lambda wanted, *more: found.append(wanted[0][2].k) or of_band(wanted, *more),
    )
    monkeypatch.setattr(
        cases, "assemble", lambda own, *more, **named: found.append(own.k) or of_solve(own, *more, **named)
    )
    return found


@pytest.fixture(scope="module")
def room():
    """One wall has a table with a kink at each row, and another a viscous layer."""
    corners, names = [(0, 0), (4, 0), (4.3, 3), (0, 3.4)], ["floor", "window", "ceiling", "wall"]
    walls = {
        "ceiling": bnm.Absorption(bnm.Table([50, 100, 140, 250], [0.05, 0.4, 0.1, 0.3])),
        "wall": bnm.Impedance(2e4),
        "floor": bnm.BoundaryLayer(),
    }
    mesh = bnm.shapes.polygon(corners, 0.6, 2, names=names)
    return bnm.Helmholtz(mesh, 100, side="interior", boundary=walls, incident=bnm.PointSource((1, 1)))


@settings(max_examples=10)
@given(st.floats(0.01, 30), st.floats(0.1, 40), st.floats(0, 2), st.floats(0, 1), st.floats(1e-3, 1))
def test_the_nodes_interpolate_a_wave_at_any_wavenumber_and_distance(low, width, loss, share, distance):
    nodes = Nodes(3, 1.0, [Form(k, single=1) for k in np.linspace(low, low + width, 150) + 1j * loss], 1e-5)
    k = low + share * width + 1j * loss
    weights, error = nodes.weights(Form(k, single=1))
    at_nodes = np.exp(1j * distance * np.array([form.k for form in nodes.forms]))
    assert abs(weights @ at_nodes - np.exp(1j * k * distance)) < 2e-5
    assert error < 2e-5 and len(nodes) < width / np.pi + 9


def test_a_room_takes_a_few_assemblies_and_a_moved_source_none(room, assemblies):
    swept = bnm.sweep(room, BAND, progress=False, accuracy=None)
    assert len(set(assemblies)) < 25 and all(own.converged and own.interpolated for own in swept)
    assert {own.neurons for own in swept} == {swept[0].neurons} and swept[0].neurons > 16

    assemblies.clear()
    source = bnm.PointSource((3.2, 0.3), 2j)
    moved = swept.with_incident(source, progress=False)
    assert not assemblies
    for problem, solutions in ((room, swept), (replace(room, incident=source), moved)):
        loudest = max(solutions, key=lambda own: abs(own.surface).max())
        assert all(
            true_error(problem, own) < own.error_estimate <= 1e-2 for own in (loudest, *solutions[3::14])
        )
    with pytest.raises(bnm.BnmError, match="Only the result of `sweep`"):
        pickle.loads(pickle.dumps(swept[:1])).with_incident(source)


def test_a_moved_source_keeps_the_refined_mesh(assemblies):
    """A source at the centre of a lossy disc, and then beside it, against the addition theorem."""
    disc = bnm.Helmholtz(
        bnm.shapes.circle(1, 0.5, 2), 1, side="interior", attenuation=0.1, incident=bnm.PointSource((0.3, 0))
    )
    swept = bnm.sweep(disc, np.linspace(150, 300, 30), progress=False)
    assemblies.clear()
    moved = swept.with_incident(bnm.PointSource((0, 0.2)), progress=False)
    assert not assemblies
    n = np.arange(-12, 13)[:, None]
    angles = np.linspace(0, 6, 9)
    points = 0.7 * np.column_stack([np.sin(angles), np.cos(angles)])
    for own in moved:
        k = 2 * np.pi * own.frequency / 343 + 0.1j
        radial = special.hankel1(n, 0.7 * k) - special.h1vp(n, k) / special.jvp(n, k) * special.jv(n, 0.7 * k)
        exact = 0.25j * (special.jv(n, 0.2 * k) * radial * np.exp(1j * n * angles)).sum(axis=0)
        assert relative(own.field(points), exact) < 0.02


def test_a_band_on_its_operator_gives_the_same_results_with_dask(room):
    local = bnm.sweep(room, BAND[:30], progress=False, accuracy=None)
    with LocalCluster(**ONE_WORKER) as cluster, Client(cluster, set_as_default=False) as client:
        remote = bnm.sweep(room, BAND[:30], executor=client, progress=False, accuracy=None)
    assert all(own.interpolated for own in remote)
    assert max(relative(own.surface, other.surface) for own, other in zip(remote, local, strict=True)) < 1e-6


def test_a_stopped_band_resumes(room, tmp_path, monkeypatch):
    put = StoredResults.put

    def stopping(self, *given):
        if len(self.warnings) == 9:
            raise KeyboardInterrupt
        put(self, *given)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(StoredResults, "put", stopping)
        bnm.sweep(room, BAND[:30], out=tmp_path, progress=False, accuracy=None)
    resumed = bnm.sweep(room, BAND[:30], out=tmp_path, progress=False, accuracy=None)
    assert all(own.interpolated and true_error(room, own) < 1e-2 for own in resumed[::9])


@pytest.mark.long
def test_a_band_is_cut_into_pieces_that_fit_in_memory(room, monkeypatch):
    sizes = []
    assemble = operator.BandOperator.assemble
    monkeypatch.setattr(
        operator.BandOperator, "assemble", lambda own: sizes.append(own.stored_bytes) or assemble(own)
    )
    band = np.linspace(60, 250, 120)
    bnm.sweep(room, band, progress=False, accuracy=None)
    (whole,) = sizes
    monkeypatch.setattr(band_operators.Kept, "room", lambda _: 0.9 * whole)
    swept = bnm.sweep(room, band, progress=False, accuracy=None)
    assert len(sizes) > 1 and max(sizes[1:]) <= 0.9 * whole
    assert max(true_error(room, own) for own in swept[::17]) < 1e-2


@pytest.mark.long
@pytest.mark.parametrize("kind", ["fluid", "screen", "drive"])
def test_other_traps_are_served_too(kind, assemblies):
    arc = np.linspace(0.25, 2 * np.pi - 0.25, 49)
    ring = bnm.Mesh(
        np.column_stack([np.cos(arc), np.sin(arc)]), np.column_stack([np.arange(48), np.arange(1, 49)])
    )
    circle = bnm.shapes.circle(1, 0.3, 2)
    wave = bnm.PlaneWave((1, 0.3))
    problem = {
        "fluid": bnm.Helmholtz(circle, 1, boundary=bnm.Fluid(200, 8, 0.02), incident=wave),
        "screen": bnm.Helmholtz(ring, 1, boundary=bnm.Screen(bnm.Rigid()), incident=wave),
        "drive": bnm.Helmholtz(
            circle,
            1,
            side="interior",
            attenuation=0.02,
            boundary=bnm.Velocity(lambda x, n, f: np.cos(f / 99 * x[:, 0]) + x[:, 1]),
        ),
    }[kind]
    swept = bnm.sweep(problem, np.linspace(100, 300, 80), progress=False, accuracy=None)
    assert len(set(assemblies)) < 25 and sum(own.interpolated for own in swept) > 75
    points = [(0.3, 0.2), (-0.5, 0.4), (0.1, -0.7), (0.6, 0.5)]
    for own in swept[::11]:
        exact = bnm.solve(replace(problem, frequency=own.frequency), 1e-5, accuracy=None)
        assert relative(own.field(points), exact.field(points)) < 1e-2


@pytest.mark.long
def test_a_lined_ball_matches_its_series(assemblies):
    """The source is at the centre, so the field is its own plus a multiple of j0."""
    impedance = 30 * 1.21 * 343
    ball = bnm.Helmholtz(
        shape("sphere", 1.0, 0.5, 2),
        1,
        side="interior",
        boundary=bnm.Impedance(impedance),
        incident=bnm.PointSource((0, 0, 0)),
    )
    swept = bnm.sweep(ball, np.linspace(100, 225, 60), progress=False, accuracy=None)
    k = 2 * np.pi * np.array(swept.frequencies) / 343
    standing = -np.exp(1j * k) * (1j * k - 1 - 1j * k / 30) / (k * np.cos(k) - np.sin(k) * (1 + 1j * k / 30))
    exact = (np.exp(0.9j * k) + standing * np.sin(0.9 * k)) / (4 * np.pi * 0.9)
    assert len(set(assemblies)) < 20
    assert abs(np.array([own.field((0, 0.9, 0))[0] for own in swept]) / exact - 1).max() < 1e-2
