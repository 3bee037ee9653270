"""The error estimate against the true distance from the full solution on the same mesh."""

import numpy as np
import pytest
from support import ALONG, full_solution, halved, joined, norm_on, shape

import bnm_bempp as bnm
from bnm_bempp.solver.record import record_of

WAVE = bnm.PlaneWave(ALONG)
pytestmark = pytest.mark.filterwarnings("ignore::bnm_bempp.BnmWarning")


def graded_sphere():
    """A conformal map makes the elements at one pole of a sphere ten times those at the other."""
    mesh = shape("sphere", size=0.12)
    (x, y, z), beta = mesh.points.T, 0.82
    squeezed = np.column_stack([x * np.sqrt(1 - beta**2), y * np.sqrt(1 - beta**2), z + beta])
    return bnm.Mesh(squeezed / (1 + beta * z)[:, None], mesh.cells)


def sphere_with_a_spike():
    mesh = graded_sphere()
    bump = 0.25 * np.exp(-((np.linalg.norm(mesh.points - [0, 0, 1], axis=1) / 0.1) ** 2))
    return bnm.Mesh(mesh.points * (1 + bump)[:, None], mesh.cells)


def bottle():
    """A cavity with a narrow neck, which resonates sharply."""
    mesh = shape("cup", 0.5, 1.0, 0.1, 0.13)
    narrowing = 1 - 0.7 * np.clip(mesh.points[:, 2] + 0.1, 0, 0.6) / 0.6
    return bnm.Mesh(
        mesh.points * np.column_stack([narrowing, narrowing, np.ones_like(narrowing)]), mesh.cells
    )


def helmholtz(mesh, wavenumbers, **more):
    return [bnm.Helmholtz(mesh, wavenumber=k, **{"incident": WAVE} | more) for k in wavenumbers]


PROBLEMS = {
    "smooth": lambda: helmholtz(shape("ellipsoid", size=0.13), (0.3, 6)),
    "cornered": lambda: helmholtz(shape("box", size=0.1), (2, 9)),
    "soft, cornered": lambda: helmholtz(shape("box", size=0.12), (5,), boundary=bnm.Soft()),
    "thin-walled": lambda: helmholtz(shape("cup", 0.5, 1.0, 0.03, 0.15), (1.25, 5)),
    "cavity": lambda: helmholtz(bottle(), (0.8, 4.4)),
    "small feature": lambda: helmholtz(sphere_with_a_spike(), (3,)),
    "graded": lambda: helmholtz(graded_sphere(), (2,)),
    "long and thin": lambda: helmholtz(shape("cylinder", 0.05, 4.0, 0.045), (1, 15)),
    "nearly touching": lambda: helmholtz(
        joined(a=shape("sphere", 0.5, 0.1), b=shape("box", size=0.14, center=(1.003, 0, 0))), (4,)
    ),
    "compressed": lambda: helmholtz(shape("torus", size=0.085), (7,)),
    "room": lambda: helmholtz(
        shape("box", size=0.11), (3.2,), side="interior", incident=bnm.PointSource((0.2, 0.1, 0))
    ),
    "screen": lambda: helmholtz(shape("disc", size=0.08), (4,), boundary=bnm.Screen(bnm.Soft())),
    "capacitor": lambda: [bnm.Laplace(shape("box", size=0.12), side="exterior", boundary=bnm.Dirichlet(1))],
    "mixed": lambda: [
        bnm.Laplace(
            halved(shape("box", size=0.12)), boundary={"left": bnm.Dirichlet(0), "right": bnm.Neumann(1)}
        ),
        *helmholtz(halved(shape("sphere", size=0.17)), (3,), boundary={"left": bnm.Soft()}),
    ],
}
RUNS = [{"tol": tol, "seed": seed} for seed, tol in enumerate((1e-1, 3e-2, 1e-2, 1e-2, 2e-3))]
RUNS += [{"tol": 1e-2, "seed": 5, "activation": "tanh"}, {"neurons": 80, "seed": 6}]


def true_error(problem, solution, full):
    """Of the field where the flux is given, or of the flux where the field is, whichever is worse."""
    mesh = problem.mesh
    held = abs(full.surface[mesh.cells] - solution.surface[mesh.cells]).max(axis=1, keepdims=True) == 0
    errors = [0.0]
    if not held.all():
        errors.append(
            norm_on(mesh, (solution.surface - full.surface)[mesh.cells])
            / norm_on(mesh, full.surface[mesh.cells])
        )
    if full.flux[held[:, 0]].any():
        errors.append(
            norm_on(mesh, held * (record_of(solution).cell_flux - full.flux))
            / norm_on(mesh, held * full.flux)
        )
    return max(errors)


def test_the_estimate_is_honest_and_useful():
    ratios = {}
    for name, make in PROBLEMS.items():
        for number, problem in enumerate(make()):
            full = full_solution(problem, 1e-8 if name == "cavity" else 1e-5)
            for run, options in enumerate(RUNS):
                solution = bnm.solve(problem, accuracy=None, **options)
                assert solution.converged or "neurons" in options, (name, options)
                ratios[name, number, run] = solution.error_estimate / true_error(problem, solution, full)
    values = np.array(list(ratios.values()))
    print(
        f"{len(values)} runs; estimate over error: least {values.min():.2f}, median {np.median(values):.2f}"
    )
    # These are the figures of docs/method.md.
    assert len(values) == 140
    assert not {key: ratio for key, ratio in ratios.items() if not ratio >= 1.1}
    assert np.median(values) <= 2.5
