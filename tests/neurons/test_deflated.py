"""One level of neurons, against dense solves of the same system."""

from dataclasses import replace

import numpy as np
import pytest
from support import ALONG, relative, shape

import bnm_bempp as bnm
from bnm_bempp.formulation.boundary.incident import Excitation
from bnm_bempp.neurons.patches import patches_of
from bnm_bempp.operators.algebra import Matrix
from bnm_bempp.physics.problems import sources_of
from bnm_bempp.solver.cases import checked_equations, system_builder
from bnm_bempp.solver.fitting import solve_system
from bnm_bempp.solver.options import Options
from bnm_bempp.solver.progress import Progress

STATED = {
    "body": {"incident": bnm.PlaneWave(ALONG)},
    "room": {"incident": bnm.PointSource((0.2, 0.1, 0)), "side": "interior"},
}


@pytest.fixture(scope="module", params=STATED)
def job(request):
    problem = bnm.Helmholtz(shape("box", size=0.11), wavenumber=5, **STATED[request.param])
    build, accuracy = system_builder(checked_equations(problem, Excitation([sources_of(problem)])), Options())
    system, load = build(accuracy)
    return (
        request.param,
        system,
        load,
        np.linalg.solve(system.operator @ np.eye(len(load.columns)), load.columns),
    )


def solved(system, load, **options):
    return solve_system(system, load, Options(**options), Progress(False))


def test_only_trapped_waves_get_patches_and_the_seed_decides_the_neurons(job):
    name, system, load, exact = job
    first, other, again = (solved(system, load, seed=seed) for seed in (0, 1, 0))
    assert first.projected is None and first.result.neurons == {"body": 4, "room": 128}[name]
    assert relative(first.result.values, exact) < first.result.estimates[0]
    assert np.array_equal(first.result.values, again.result.values)
    assert not np.array_equal(first.result.values, other.result.values)


@pytest.mark.parametrize("wavenumber", [0, 3, 30])
@pytest.mark.parametrize("size", [1e-3, 3e-3, 1e-2])
def test_a_good_start_keeps_the_estimate_honest(job, size, wavenumber):
    _, system, load, exact = job
    ripple = size * np.exp(1j * wavenumber * system.fields[0].positions @ ALONG)[:, None]
    # Against the same operator, only the iteration errs.
    result = solved(replace(system, accuracy=1e-8), replace(load, start=exact * (1 + ripple))).result
    assert relative(result.values * system.roots, exact * system.roots) < result.estimates[0] < 1e-2


def test_a_stall_is_handed_to_the_hierarchy(job):
    _, system, load, exact = job
    matrix = np.random.default_rng(0).normal(size=(len(exact), len(exact)))
    system = replace(system, operator=Matrix(matrix), diagonal=matrix.diagonal(), accuracy=1e-10)
    fitted = solved(system, replace(load, columns=matrix @ exact))
    assert fitted.projected is not None
    assert relative(fitted.result.values, exact) < fitted.result.estimates[0] < 1e-2


@pytest.mark.parametrize("activation", ["cos", "tanh"])
def test_patches_cover_the_field_with_orthonormal_neurons(job, activation):
    (field,) = job[1].fields
    patches = patches_of(field, 8, 16, 0.7, 1.5, activation, 0)
    assert sorted(np.concatenate([patch.rows for patch in patches])) == list(range(len(field.weights)))
    assert all(
        np.allclose(neurons.T @ neurons, np.eye(neurons.shape[1]), atol=1e-3) for _, neurons in patches
    )
