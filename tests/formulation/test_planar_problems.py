"""Problems in the plane, against manufactured solutions, series and dense solves."""

import numpy as np
import pytest
from scipy import special
from support import full_solution
from support import relative as error

import bnm_bempp as bnm
from bnm_bempp.formulation.surface import Kind
from bnm_bempp.formulation.wetting import surface_of
from bnm_bempp.solver.record import record_of

METHODS = {
    "growth": {"tol": 1e-7},
    "layer": {"neurons": 80},
    "collocation": {"neurons": 80, "activation": "tanh", "collocation": 160},
}
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
ELL = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]


def xy(z):
    return np.asarray(z, complex)[:, None].view(float)


def ring(radius, count=12):
    return xy(radius * np.exp(2j * np.pi * (np.arange(count) + 0.3) / count))


class Poles:
    """Point sources, or for Laplace dipoles, outside the domain."""

    def __init__(self, k, *positions):
        self.k, self.positions = k, np.array(positions, complex)

    def value(self, points, normals=None):
        d = (points @ [1, 1j])[:, None] - self.positions
        return (special.hankel1(0, self.k * abs(d)) if self.k else (1 / d).real).sum(axis=1)

    def flux(self, points, normals):
        d, n = (points @ [1, 1j])[:, None] - self.positions, (normals @ [1, 1j])[:, None]
        if self.k:
            return (-self.k * special.hankel1(1, self.k * abs(d)) * (d * n.conj()).real / abs(d)).sum(axis=1)
        return (-n / d**2).real.sum(axis=1)

    def problem(self, mesh, side, letters):
        """A letter, D or N, for each patch, or one for all."""
        made = [bnm.Dirichlet(self.value) if letter == "D" else bnm.Neumann(self.flux) for letter in letters]
        return problem_of(mesh, self.k, side, made[0] if len(made) == 1 else dict(enumerate(made)))


def problem_of(mesh, k, side, boundary):
    if k:
        return bnm.Helmholtz(mesh, wavenumber=k, side=side, boundary=boundary)
    return bnm.Laplace(mesh, side=side, boundary=boundary)


def ellipse(t):
    return np.cos(2 * np.pi * t), 0.7 * np.sin(2 * np.pi * t)


@pytest.fixture(scope="module")
def oval():
    return bnm.shapes.curve([lambda t: ellipse(0.4 * t), lambda t: ellipse(0.4 + 0.6 * t)])


@pytest.fixture(scope="module")
def circle():
    return bnm.shapes.circle()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("letters", ["D", "N", "DN"])
@pytest.mark.parametrize("side", ["interior", "exterior"])
@pytest.mark.parametrize("k", [0, 1.3])
def test_every_equation_side_and_condition(oval, k, side, letters, method):
    inside = side == "interior"
    exact, points = Poles(k, 2 + 1j if inside else 0.1 + 0.05j), ring(0.6 if inside else 1.2)
    solution = bnm.solve(exact.problem(oval, side, letters), **METHODS[method], accuracy=None)
    floating = inside and not k and letters == "N"
    shift = (solution.surface - exact.value(oval.points)).mean() if floating else 0
    normals = oval.points / [1, 0.49]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    assert error(solution.field(points) - shift, exact.value(points)) < 1e-6
    assert error(solution.surface - shift, exact.value(oval.points)) < 1e-5
    assert error(solution.flux, exact.flux(oval.points, normals)) < 1e-4
    assert np.isnan(solution.field(ring(1.2 if inside else 0.6))).all()
    assert np.isrealobj(solution.surface) == np.isrealobj(solution.field(points)) == (k == 0)


@pytest.mark.parametrize("letters", ["D", "N", "DN", "ND"])
@pytest.mark.parametrize("k", [0, 1.3])
@pytest.mark.parametrize("layout", ["hole", "bodies"])
def test_holes_and_several_bodies(layout, k, letters):
    box = bnm.shapes.polygon(2 * np.array(SQUARE) - 1, 0.5)
    if layout == "hole":
        other, side, exact, points = bnm.shapes.circle(0.4, 0.3), "interior", Poles(k, 0.1, 3j), ring(0.7)
    else:
        other, side = bnm.shapes.circle(0.4, 0.3, center=(3, 0)), "exterior"
        exact, points = Poles(k, 0.1, 3.1), ring(2)
    solution = bnm.solve(exact.problem(bnm.shapes.curve([box, other]), side, letters), 1e-7, accuracy=None)
    difference = solution.field(points) - exact.value(points)
    floating = side == "interior" and not k and letters == "N"
    assert abs(difference - floating * difference.mean()).max() < 1e-6
    assert np.isnan(solution.field([(0.1, 0)])).all()


@pytest.mark.parametrize("method", METHODS)
def test_the_unit_circle_is_no_degenerate_scale(circle, method):
    data = bnm.Dirichlet(lambda p, n: 2 + p[:, 0])
    inner, outer = (
        bnm.solve(problem_of(circle, 0, s, data), **METHODS[method], accuracy=None)
        for s in ("interior", "exterior")
    )
    assert inner.flux == pytest.approx(circle.points[:, 0], abs=1e-6)
    assert outer.field([(4, 0), (0, 1e6)]) == pytest.approx([2.25, 2], abs=1e-7)
    charged = bnm.solve(problem_of(circle, 0, "exterior", bnm.Neumann(1)), **METHODS[method], accuracy=None)
    assert charged.field(ring(5)) == pytest.approx(np.log(5), abs=1e-7)


def test_a_coaxial_line_has_its_capacitance():
    mesh = bnm.shapes.curve({"shield": bnm.shapes.circle(1), "core": bnm.shapes.circle(0.25)})
    solution = bnm.solve(
        bnm.Laplace(mesh, boundary={"shield": bnm.Dirichlet(0), "core": bnm.Dirichlet(1)}),
        1e-8,
        accuracy=None,
    )
    assert solution.total_flux("core") == pytest.approx(2 * np.pi / np.log(4), rel=1e-8)
    assert solution.total_flux() == pytest.approx(0, abs=1e-7)


def series(k, soft):
    """Orders, and the weights of H_n(kr) exp(in theta) for a unit circle in a plane wave along x."""
    n = np.arange(-25, 26)
    ratio = special.jv(n, k) / special.hankel1(n, k) if soft else special.jvp(n, k) / special.h1vp(n, k)
    return n, -(1j**n) * ratio


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("k", [0.05, special.jn_zeros(0, 1)[0], special.jnp_zeros(2, 1)[0]])
def test_scattering_by_a_circle_also_at_its_inner_resonances(circle, k, soft, method):
    boundary = bnm.Soft() if soft else bnm.Rigid()
    problem = bnm.Helmholtz(circle, wavenumber=k, boundary=boundary, incident=bnm.PlaneWave((1, 0)))
    solution, (n, weights) = bnm.solve(problem, **METHODS[method], accuracy=None), series(k, soft)
    waves = (ring(1) @ [1, 1j])[:, None] ** n
    far = waves @ (weights * (-1j) ** n) * np.sqrt(2 / (np.pi * k)) * np.exp(-0.25j * np.pi)
    assert (
        error(solution.field(ring(1.5), "scattered"), waves @ (weights * special.hankel1(n, 1.5 * k))) < 1e-6
    )
    assert error(solution.far_field(ring(1)), far) < 1e-6


@pytest.mark.parametrize("order", [1, 2, 8])
@pytest.mark.parametrize(("side", "k"), [("interior", 0), ("exterior", 2)])
def test_the_field_beside_the_boundary_is_as_good_as_on_it(side, k, order):
    mesh, inside = bnm.shapes.polygon(SQUARE, 0.125, order), side == "interior"
    exact = Poles(k, 1.5 + 0.3j if inside else 0.4 + 0.5j)
    solution = bnm.solve(exact.problem(mesh, side, "NNND"), 1e-9, accuracy=None)
    on = np.column_stack([np.linspace(0.01, 0.99, 99), np.zeros(99)])
    own = abs(solution.surface - exact.value(mesh.points)).max()
    own = max(own, abs(solution.field(on) - exact.value(on)).max()) if order < 8 else max(own, 1e-9)
    for gap in (0.125e-2, 1e-6):
        beside = on + [0, gap if inside else -gap]
        assert abs(solution.field(beside) - exact.value(beside)).max() < 3 * own


def true_error(problem, full, solution):
    """Against a dense solve on the same mesh, in L2 by quadrature: the worse of field and flux."""
    surface = surface_of(problem)
    rule, held, cells = surface.field_space.sample(), surface.has(Kind.VALUE), problem.mesh.cells

    def norm(local, chosen):
        return np.sqrt((abs(local @ rule.shapes.T) ** 2 * rule.weights)[chosen].sum())

    pairs = (
        (solution.surface[cells], full.surface[cells], ~held),
        (record_of(solution).cell_flux, full.flux, held),
    )
    return max(norm(ours - best, own) / norm(best, own) for ours, best, own in pairs if own.any())


@pytest.mark.filterwarnings("ignore:The solve did not converge")
@pytest.mark.parametrize(("order", "size", "grading"), [(1, 0.1, 0), (8, 0.5, 0), (4, 1, 4)])
@pytest.mark.parametrize(
    ("vertices", "k", "side", "letters"),
    [
        (ELL, 0, "interior", "DDDDDD"),
        (ELL, 0, "exterior", "DNNDNN"),
        (ELL, 3, "exterior", "NNNNNN"),
        (ELL, 3, "exterior", "DDDNND"),
        ([(0, 0), (1, 0), (2, 0), (2, 1), (0, 1)], 0, "interior", "DNNDN"),
    ],
)
def test_the_estimate_is_honest_at_corners_and_junctions(vertices, k, side, letters, order, size, grading):
    given = {"D": bnm.Dirichlet(lambda p, n: (p**2).sum(axis=1)), "N": bnm.Neumann(lambda p, n: 1 + p[:, 0])}
    mesh = bnm.shapes.polygon(vertices, size, order, grading=grading)
    problem = problem_of(mesh, k, side, {i: given[letter] for i, letter in enumerate(letters)})
    full = full_solution(problem, 1e-11)
    for seed, options in enumerate(
        [{"tol": 0.1}, {"tol": 1e-2}, {"tol": 1e-4}, {"neurons": 30}, {"neurons": 60, "collocation": 100}]
    ):
        solution = bnm.solve(problem, seed=seed, **options, accuracy=None)
        actual = true_error(problem, full, solution)
        assert actual <= solution.error_estimate, options
        assert solution.converged or "neurons" in options
        assert solution.error_estimate <= max(4 * actual, options.get("tol", 0)), options


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ({"lid": bnm.Dirichlet(0)}, "no patch 'lid'; the mesh has '0', '1'"),
        ({0: bnm.Dirichlet(0)}, "'1' have no condition"),
        (bnm.Dirichlet(lambda p, n: p), "shape"),
        (bnm.Neumann(lambda p, n: p[:, 0] * np.nan), "NaN|finite"),
        (bnm.Neumann(1), r"net flux of 5\.382"),
    ],
)
def test_bad_conditions_are_refused(oval, boundary, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.solve(bnm.Laplace(oval, boundary=boundary), accuracy=None)


@pytest.mark.parametrize(
    ("cells", "message"),
    [([(0, 1), (1, 2), (2, 3)], "open end"), ([(0, 2), (2, 1), (1, 3), (3, 0)], "self-intersection")],
)
def test_open_and_crossing_segments_are_refused(cells, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.solve(bnm.Laplace(bnm.Mesh(SQUARE, cells), boundary=bnm.Dirichlet(1)), accuracy=None)


def test_clockwise_segments_just_work():
    mesh = bnm.Mesh(SQUARE, [(1, 0), (2, 1), (3, 2), (0, 3)], patches=[0, 1, 2, 3])
    solution = bnm.solve(bnm.Laplace(mesh, boundary=bnm.Dirichlet(lambda p, n: p[:, 0])), 1e-8, accuracy=None)
    assert [solution.total_flux(side) for side in range(4)] == pytest.approx([0, 1, 0, -1], abs=1e-7)
