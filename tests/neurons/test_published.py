"""The published method, against least-squares problems that are set up here from the paper's formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import relative as error

import bnm_bempp as bnm

pytestmark = pytest.mark.filterwarnings("ignore:The solve did not converge")


def harmonic(points, normals=None):
    return np.exp(points[:, 0]) * np.cos(points[:, 1])


def slope(points, normals):
    return (np.exp(points @ [1, 1j]) * (normals @ [1, 1j])).real


@pytest.fixture(scope="module")
def disc():
    return bnm.Laplace(bnm.shapes.circle(), boundary=bnm.Dirichlet(harmonic))


@pytest.mark.parametrize("rows", [{"rows": "nodes"}, {"rows": "neurons"}, {"collocation": 40}])
@pytest.mark.parametrize("draw", [{"activation": "tanh", "weight_range": 1.5}, {"gamma": 0.7}])
def test_the_fit_is_the_papers(draw, rows):
    """On the unit circle V is diagonal in Fourier modes, and the flux is the neurons' normal derivative."""
    mesh, rng = bnm.shapes.circle(size=2 * np.pi / 20 + 1e-6), np.random.default_rng(3)
    angles = 2 * np.pi * np.arange(160) / 160
    x = np.column_stack([np.cos(angles), np.sin(angles)])
    if "gamma" in draw:
        w, b = rng.normal(0, np.sqrt(2 * 0.7), (2, 6)), rng.uniform(-np.pi, np.pi, 6)
        neurons = -np.sin(x @ w + b) * (x @ w)
    else:
        w, b = rng.uniform(-1.5, 1.5, (2, 6)), rng.uniform(-1.5, 1.5, 6)
        neurons = (x @ w) / np.cosh(x @ w + b) ** 2
    modes = np.append(np.log(4 * np.sqrt(2)), 0.5 / np.arange(1, 81))[:, None]
    images = np.fft.irfft(modes * np.fft.rfft(np.column_stack([neurons, slope(x, x)]), axis=0), axis=0)
    if "collocation" in rows:
        images = images[2::4]
    elif rows["rows"] == "neurons":
        images = neurons.T @ images
    expected = neurons @ np.linalg.lstsq(images[:, :-1], images[:, -1])[0]
    solution = bnm.solve(
        bnm.Laplace(mesh, boundary=bnm.Dirichlet(harmonic)), neurons=6, seed=3, **draw, **rows
    )
    assert error(expected, slope(x, x)) > 0.02
    assert error(solution.flux, expected) < (1e-6 if rows.get("rows") == "nodes" else 1e-3)
    assert solution.neurons == 6


@pytest.mark.parametrize("activation", ["cos", "tanh"])
def test_the_error_falls_fast_and_the_estimate_follows(disc, activation):
    x = disc.mesh.points
    solutions = [bnm.solve(disc, neurons=count, activation=activation) for count in (6, 12, 18)]
    errors = np.array([error(solution.flux, slope(x, x)) for solution in solutions])
    assert (errors[1:] < errors[:-1] / 8).all()
    assert [solution.error_estimate for solution in solutions] == pytest.approx(1.2 * errors, rel=0.2)


@given(st.integers(-4, 4), st.floats(-50, 50))
def test_default_neurons_suit_any_size_and_place(power, shift):
    radius = 10.0**power
    mesh = bnm.shapes.circle(radius, center=(shift * radius, 0))
    problem = bnm.Laplace(mesh, boundary=bnm.Dirichlet(lambda p, n: harmonic(p / radius - [shift, 0])))
    x = mesh.points / radius - [shift, 0]
    assert error(radius * bnm.solve(problem, neurons=40, activation="tanh").flux, slope(x, x)) < 1e-6


def test_the_seed_decides(disc):
    first, again, other = (bnm.solve(disc, neurons=10, seed=seed).flux for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert error(other, first) > 1e-5


def test_more_neurons_than_unknowns_give_the_full_solution():
    problem = bnm.Laplace(bnm.shapes.circle(size=0.3, order=1), boundary=bnm.Dirichlet(harmonic))
    assert error(bnm.solve(problem, neurons=200).flux, bnm.solve(problem, 1e-9, accuracy=None).flux) < 1e-7


@pytest.mark.parametrize("options", [{"neurons": 3}, {"neurons": 40, "collocation": 4}])
def test_too_few_neurons_or_points_are_warned_of(disc, options):
    with pytest.warns(bnm.BnmWarning, match="did not converge"):
        assert not bnm.solve(disc, **options).converged


def test_collocation_stays_inside_a_thin_body():
    mesh = bnm.shapes.polygon([(0, 0), (1, 0), (1, 0.004), (0, 0.004)], 0.25, 4, grading=3)
    problem = bnm.Helmholtz(mesh, wavenumber=2, boundary=bnm.Soft(), incident=bnm.PlaneWave((0.6, 0.8)))
    points = [(0.5, 1), (2, -1)]
    collocated = bnm.solve(problem, neurons=40, collocation=300).field(points, "scattered")
    assert error(collocated, bnm.solve(problem, 1e-6, accuracy=None).field(points, "scattered")) < 0.02


@pytest.mark.parametrize("collocation", [None, 30])
def test_half_a_symmetric_body(collocation):
    mesh = bnm.shapes.curve(lambda t: np.exp(1j * np.pi * t), closed=False)
    problem = bnm.Laplace(mesh, boundary=bnm.Dirichlet(harmonic), symmetry="y")
    solution = bnm.solve(problem, neurons=24, collocation=collocation)
    assert error(solution.flux, slope(mesh.points, mesh.points)) < 1e-5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"neurons": 0}, "neurons is 0"),
        ({"gamma": 1}, "give neurons"),
        ({"neurons": 9, "weight_range": 1}, "tanh"),
        ({"neurons": 9, "collocation": "nodes"}, "centroids"),
        ({"neurons": 10**12}, "use fewer"),
        ({"neurons": 9, "collocation": 10**12}, "use fewer"),
    ],
)
def test_bad_options_are_refused(disc, options, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.solve(disc, **options)
