import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.special import jnp_zeros
from support import ALONG, directions, full_solution, relative, shape

import bnm_bempp as bnm


def scattering(mesh=None, k=4.0, **more):
    return bnm.Helmholtz(
        mesh or shape("box", size=0.12), wavenumber=k, **{"incident": bnm.PlaneWave(ALONG)} | more
    )


@pytest.mark.parametrize("seed", range(5))
def test_head_against_bempp(shared_data, seed):
    head = bnm.load_mesh(shared_data / "meshes" / "head_mesh2hrtf.ply", unit="mm")
    reference = np.load(shared_data / "reference" / "head_4000Hz_bempp.npz")
    solution = bnm.solve(
        bnm.Helmholtz(head, 4000, incident=bnm.PlaneWave(reference["incidence"])),
        1e-2,
        seed=seed,
        accuracy=None,
    )
    assert solution.converged and solution.neurons <= 2200
    assert relative(solution.far_field(reference["directions"]), reference["far_field"]) < 0.01
    assert relative(solution.surface, reference["surface"]) < 0.015


def test_thin_plate_matches_its_converged_far_field(shared_data):
    plate = bnm.load_mesh(shared_data / "meshes" / "reference_plate.stl")
    problem = bnm.Helmholtz(plate, 500, incident=bnm.PlaneWave((2, -2, 1)))
    converged = full_solution(problem, 1e-6).representation.potential.far(directions())
    assert relative(bnm.solve(problem, accuracy=None).far_field(directions()), converged) < 0.01


def test_the_seed_alone_decides_the_result():
    first = bnm.solve(scattering(), seed=1, accuracy=None)
    bnm.solve(scattering(k=1.0), seed=2, accuracy=None)
    with bnm.limits(threads=1):
        again = bnm.solve(scattering(), seed=1, accuracy=None)
    assert np.array_equal(first.surface, again.surface)
    assert 0 < relative(bnm.solve(scattering(), seed=2, accuracy=None).surface, first.surface) < 0.02


@pytest.mark.parametrize("options", [{"max_neurons": 10_000}, {"rows": "nodes"}, {"rows": "neurons"}])
def test_neurons_grow_with_the_tolerance(options):
    full = full_solution(scattering()).surface
    solutions = {tol: bnm.solve(scattering(), tol, **options) for tol in (1e-1, 1e-2, 1e-3)}
    counts = [solution.neurons for solution in solutions.values()]
    assert counts[0] < counts[1] < counts[2] < len(full)
    for tol, solution in solutions.items():
        assert relative(solution.surface, full) < tol
        assert solution.history[-1] == (solution.neurons, solution.error_estimate)


def test_the_default_adds_krylov_vectors_to_a_few_neurons():
    problem = scattering(shape("box", size=0.25))
    full = full_solution(problem, 1e-10).surface
    for tol in (1e-2, 1e-7):
        solution = bnm.solve(problem, tol, accuracy=None)
        assert 0 < solution.neurons < len(full) and solution.history[-1][0] == solution.neurons
        assert relative(solution.surface, full) < min(solution.error_estimate, tol / 2)


def test_growth_ends_at_the_full_solution():
    problem = scattering(shape("box", size=0.25))
    solution = bnm.solve(problem, 1e-7, rows="neurons")
    assert solution.converged and solution.neurons == len(problem.mesh.points)
    assert relative(solution.surface, full_solution(problem, 1e-10).surface) < solution.error_estimate


@pytest.mark.parametrize(
    ("options", "cure"),
    [({"max_neurons": 40}, "max_neurons"), ({"neurons": 12}, "more neurons"), ({"tol": 1e-15}, "rounding")],
)
def test_a_missed_tolerance_is_said(options, cure):
    with pytest.warns(bnm.BnmWarning, match=f"did not converge.*{cure}"):
        solution = bnm.solve(scattering(shape("box", size=0.25)), accuracy=None, **{"tol": 1e-3} | options)
    assert not solution.converged
    assert solution.neurons <= options.get("max_neurons", options.get("neurons", np.inf))


def lossless_room_at_a_mode(**more):
    """The first mode of a rigid circle, which elements of order 8 hold to rounding."""
    circle = shape("circle", 1.0, 0.3, 8)
    source = bnm.PointSource((0.3, 0.1))
    return bnm.Helmholtz(circle, wavenumber=jnp_zeros(1, 1)[0], side="interior", incident=source, **more)


@pytest.mark.parametrize("options", [{}, {"rows": "neurons"}, {"points": (0.5, 0.5)}, {"tol": 1e-13}])
def test_a_singular_problem_is_refused(options):
    with pytest.raises(bnm.BnmError, match="did not converge.*singular.*absorption"):
        bnm.solve(lossless_room_at_a_mode(), **options)


def test_the_cure_of_a_singular_problem_works():
    assert bnm.solve(lossless_room_at_a_mode(attenuation=0.01)).converged


def test_a_singular_problem_with_limited_neurons_is_said_to_be_singular():
    with pytest.warns(bnm.BnmWarning, match="did not converge.*singular"):
        assert not bnm.solve(lossless_room_at_a_mode(), max_neurons=20).converged


@pytest.mark.parametrize(("speed", "density", "reference"), [(343, 1.21, 20e-6), (1480, 1000, 1e-6)])
def test_levels_are_against_the_mediums_own_reference(speed, density, reference):
    """A sphere of radius 1 m pulsates at 1 mm/s with ka = 1, so |p| = rho c v / (sqrt(2) r)."""
    medium = {"sound_speed": speed, "density": density, "boundary": bnm.Velocity(1e-3)}
    solution = bnm.solve(bnm.Helmholtz(shape("sphere", 1.0, 0.6, 2), wavenumber=1, **medium))
    rms = density * speed * 1e-3 / (2 * 5)
    assert solution.spl((5, 0, 0)) == pytest.approx(20 * np.log10(rms / reference), abs=0.05)
    assert solution.spl((5, 0, 0), reference=1) == pytest.approx(20 * np.log10(rms), abs=0.05)


@given(st.integers(0, 99), st.sampled_from([1e-6, 1e-2, 1e3]), st.sampled_from([bnm.Rigid(), bnm.Soft()]))
def test_moving_turning_and_scaling_change_nothing(seed, scale, boundary):
    mesh, turn = shape("ellipsoid", size=0.25), Rotation.random(random_state=seed).as_matrix()
    shift = scale * 1e3 * directions(1, seed)[0]
    moved = bnm.Mesh(scale * mesh.points @ turn.T + shift, mesh.cells)
    here = bnm.solve(
        scattering(mesh, 2.0, boundary=boundary, incident=bnm.PointSource(3 * ALONG)), 1e-3, accuracy=None
    )
    source = bnm.PointSource(scale * 3 * turn @ ALONG + shift, scale)
    there = bnm.solve(scattering(moved, 2.0 / scale, boundary=boundary, incident=source), 1e-3, accuracy=None)
    points = 2 * directions()
    assert (
        relative(there.field(scale * points @ turn.T + shift, "scattered"), here.field(points, "scattered"))
        < 2e-3
    )


@given(st.complex_numbers(min_magnitude=1e-30, max_magnitude=1e30))
def test_sources_add_up_at_any_amplitude(amplitude):
    mesh, sources = (
        shape("ellipsoid", size=0.25),
        [bnm.PlaneWave(ALONG, amplitude), bnm.PointSource((0, 2, 0), 20 * amplitude)],
    )
    both, one, other = (
        bnm.solve(scattering(mesh, 2.0, incident=s), 1e-3, accuracy=None).surface for s in (sources, *sources)
    )
    assert relative(one + other, both) < 3e-3


def test_import_is_silent_and_loads_nothing_heavy():
    code = (
        "import sys, bnm_bempp; assert not {'numba', 'scipy', 'vtk', 'gmsh', 'bempp_cl'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert done.stdout == done.stderr == b""
