"""The default answer against the physics. benchmarks/checks/test_mixed_problems.py tries many more kinds."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from mixed_problems import BUBBLE, BUBBLE_RESONANCE, around, helmholtz, outline, plain, series, strip_echo
from regions.series import Layers
from scipy import special
from sphere_series import scattered_field, sphere_coefficients
from support import ALONG, directions, relative, shape

import bnm_bempp as bnm
from bnm_bempp.operators.assembly import SINGLE_ACCURACY
from bnm_bempp.solver.estimates.listeners import spread_directions
from bnm_bempp.solver.record import as_solved

WAVE = bnm.PlaneWave(ALONG)


def sphere_error(solution, k, core="rigid"):
    """Of the far field of a unit sphere."""
    return relative(
        solution.far_field(directions()), Layers(3, k, [1], [], core).far_field(directions(), ALONG)
    )


def circle_error(solution, k, core="rigid"):
    ways = directions()[:, :2]
    return relative(solution.far_field(ways), Layers(2, k, [1], [], core).far_field(ways, np.array([1.0, 0])))


@pytest.mark.parametrize(
    ("kind", "k"), [("shape", 4), ("shape", 0.01), ("plain", 4), ("merged", 2), ("six round", 1)]
)
def test_a_coarse_flat_sphere_scatters_as_a_true_one(kind, k):
    mesh = shape("sphere", size=2.0 if kind == "six round" else 0.4)
    if kind == "plain":
        mesh = plain(mesh)
    if kind == "merged":
        mesh = bnm.merge(
            plain(mesh), shape("sphere", 0.02, 0.02, 2, center=(0, 5, 0)), names=["ball", "speck"]
        )
    problem = bnm.Helmholtz(mesh, wavenumber=k, incident=WAVE)
    solution = bnm.solve(problem)
    assert sphere_error(bnm.solve(problem, accuracy=None), k) > 0.04
    assert solution.converged and sphere_error(solution, k) < 1.4 * solution.total_error < 1.4 * 0.02


@pytest.fixture(scope="module")
def refined():
    return bnm.solve(bnm.Helmholtz(shape("sphere", size=0.4), wavenumber=2, incident=WAVE))


@pytest.mark.parametrize("ka", [0.1, 3])
def test_a_sliver_among_a_shapes_triangles_leaves_no_dent(ka):
    """One of these 50 flat triangles stands steeply on the sphere, which pulsates at 1 m/s."""
    problem = bnm.Helmholtz(bnm.shapes.sphere(1, size=1), wavenumber=ka, boundary=bnm.Velocity(1))
    exact = 1.21 * 343 * 1j * ka / (1j * ka - 1) * np.exp(1j * ka) / 2
    assert bnm.solve(problem).field([0, 0, 2]) == pytest.approx(exact, rel=0.02)


def test_the_result_is_on_the_users_mesh(refined):
    mesh = shape("sphere", size=0.4)
    assert refined.mesh is mesh and as_solved(refined).mesh.order > 1
    exact = Layers(3, 2, [1], [], "rigid").field(mesh.points * (1 + 1e-9), ALONG)
    assert relative(refined.surface, exact) < 0.02 and refined.flux.shape == exact.shape


def test_the_field_holds_on_the_users_facets_but_not_inside_the_body(refined):
    centres = refined.mesh.points[refined.mesh.cells].mean(axis=1)
    on_sphere = centres / np.linalg.norm(centres, axis=1, keepdims=True) * (1 + 1e-9)
    assert relative(refined.field(centres), Layers(3, 2, [1], [], "rigid").field(on_sphere, ALONG)) < 0.02
    assert np.isfinite(refined.field_error(centres)).all() and np.isnan(refined.field(0.9 * centres)).all()


def test_the_errors_at_points_count_the_mesh():
    solution = bnm.solve(bnm.Helmholtz(shape("sphere", size=0.4), wavenumber=2, incident=WAVE), accuracy=None)
    exact, points = Layers(3, 2, [1], [], "rigid"), 2 * directions()
    far = solution.far_field(directions()) - exact.far_field(directions(), ALONG)
    near = solution.field(points) - exact.field(points, ALONG)
    for said, true in ((solution.far_field_error(directions()), far), (solution.field_error(points), near)):
        assert 0.7 < np.linalg.norm(said) / np.linalg.norm(true) < 4
    assert solution.converged and solution.total_error > 0.03  # As meshed, only tol decides.


def test_facets_stay_if_they_are_the_true_shape():
    """A polygon of twelve sides, against the same one as a shape."""
    corners = np.exp(2j * np.pi * np.arange(12) / 12)[:, None].view(float)
    sides = np.column_stack([np.arange(12), np.arange(1, 13) % 12])
    meshes = bnm.Mesh(corners, sides, smooth=False), bnm.shapes.polygon(corners), bnm.Mesh(corners, sides)
    facets, polygon, bent = (bnm.solve(helmholtz(mesh, 2, incident=bnm.PlaneWave((1, 0)))) for mesh in meshes)
    ways = directions()[:, :2]
    assert relative(facets.far_field(ways), polygon.far_field(ways)) < 0.01
    assert circle_error(bent, 2) < 0.01 < 0.03 < circle_error(facets, 2)


def test_a_bubble_at_resonance_is_right():
    k, points = 0.995 * BUBBLE_RESONANCE, around(np.random.default_rng(0), 3)
    solution = bnm.solve(helmholtz(shape("sphere", 1.0, 0.8, 2), k, boundary=BUBBLE, incident=WAVE))
    assert relative(solution.field(points, "scattered"), series(3, k, BUBBLE, WAVE, points)) < 0.02


def test_a_shape_that_the_points_leave_in_doubt_is_said():
    """A mode of a round room magnifies the doubt about the arcs between sixteen points."""
    source = bnm.PointSource((0.3, 0.1))
    k = 0.998 * special.jnp_zeros(1, 1)[0]
    problem = helmholtz(plain(shape("circle", 1.0, 0.4, 1)), k, side="interior", incident=source)
    with pytest.warns(bnm.BnmWarning, match="does not show its shape closely enough.*smooth=False"):
        solution = bnm.solve(problem)
    assert not solution.converged and solution.total_error > 0.02


def test_gas_in_water_needs_no_cells_for_its_own_waves():
    problem = helmholtz(shape("circle", 1.0, 0.5, 2), 3, boundary=BUBBLE, incident=bnm.PlaneWave((1, 0)))
    solution, ways = bnm.solve(problem), directions()[:, :2]
    exact = Layers(2, 3, [1], [(343 / 1480, 1.21e-3)]).far_field(ways, np.array([1.0, 0]))
    assert relative(solution.far_field(ways), exact) < 0.02
    assert len(as_solved(solution).mesh.points) < 4 * 3 * 1480 / 343  # Four to each wave in the gas.


@pytest.mark.parametrize("soft", [False, True], ids=["rigid", "soft"])
def test_a_strip_gets_the_cells_that_its_ends_need(soft):
    way, points = np.array([0.6, 0.8]), around(np.random.default_rng(0), 2)
    condition = bnm.Screen(bnm.Soft() if soft else bnm.Rigid())
    problem = helmholtz(outline("strip", 0.5, 1, 0), 3, boundary=condition, incident=bnm.PlaneWave(way))
    for accuracy in (2e-2, 1e-3):
        values = bnm.solve(problem, accuracy=accuracy).field(points, "scattered")
        assert relative(values, strip_echo(3, soft, way, points)) < accuracy


@pytest.mark.long
def test_twelve_triangles_give_the_capacitance_of_a_cube():
    """Helsing and Perfekt (2013) give 0.6606781541."""
    cube = plain(shape("box", size=2.0))
    solution = bnm.solve(bnm.Laplace(cube, side="exterior", boundary=bnm.Dirichlet(1)), accuracy=3e-3)
    assert -solution.total_flux() / (4 * np.pi) == pytest.approx(0.6606781541, rel=3e-3)


@pytest.mark.parametrize(("attenuation", "k"), [(8, 9.0), (0, 5.0)], ids=["lossy", "under cut-off"])
def test_the_far_end_of_a_duct_is_right_without_being_named(attenuation, k):
    """It is about 70 dB down. Without losses, the sides are soft, and the first mode is evanescent."""
    corners, names = [(0, 0), (1, 0), (1, 0.33), (0, 0.33)], ["side", "end", "side", "start"]
    across = 0 if attenuation else np.pi / 0.33
    start = bnm.Dirichlet(lambda points, normals: np.cos(across * (points[:, 1] - 0.165)))
    walls = {"start": start, "side": bnm.Rigid() if attenuation else bnm.Soft()}
    duct = bnm.shapes.polygon(corners, 0.1, 1, names=names)
    problem = bnm.Helmholtz(duct, wavenumber=k + 1j * attenuation, side="interior", boundary=walls)
    x, along = np.array([0.2, 0.6, 0.9]), np.sqrt((k + 1j * attenuation) ** 2 - across**2)
    exact = np.cos(along * (1 - x)) / np.cos(along)
    points = np.column_stack([x, np.full(3, 0.165)])
    assert abs(exact[-1]) < 1e-3
    assert bnm.solve(problem).field(points) == pytest.approx(exact, rel=0.03)


def test_a_mesh_that_plainly_suffices_is_solved_as_it_is():
    mesh = shape("circle", 1.0, 0.3, 4)
    solution = bnm.solve(helmholtz(mesh, 2, incident=bnm.PlaneWave((1, 0))))
    assert as_solved(solution).mesh is mesh and solution.mesh_error < 1e-3


def test_a_mesh_that_cannot_carry_the_wave_is_split():
    problem = helmholtz(shape("circle", 1.0, 0.8, 1), 20, incident=bnm.PlaneWave((1, 0)))
    assert circle_error(bnm.solve(problem), 20) < 0.02
    with pytest.raises(bnm.BnmError, match="elements a wavelength"):
        bnm.solve(problem, accuracy=None)


@pytest.mark.parametrize("options", [{"neurons": 15}, {"rows": "nodes"}, {"max_neurons": 100}])
def test_neurons_alone_solve_on_the_mesh_as_given(options):
    mesh = shape("circle", 1.0, 0.3, 1)
    solution = bnm.solve(helmholtz(mesh, 1, incident=bnm.PlaneWave((1, 0))), **options)
    assert as_solved(solution).mesh is mesh and solution.mesh_error > 0


@pytest.mark.parametrize("core", ["rigid", "soft"])
@pytest.mark.parametrize(("dim", "order", "size"), [(2, 1, 0.1), (2, 2, 0.5), (2, 4, 1.2), (3, 1, 0.4)])
def test_the_measured_error_of_a_mesh_is_the_true_one(dim, order, size, core):
    mesh, way = shape("circle" if dim == 2 else "sphere", 1.0, size, order), np.eye(dim)[0]
    problem = helmholtz(mesh, 3, incident=bnm.PlaneWave(way), boundary=bnm.Soft() if core == "soft" else None)
    ways = directions()[:, :dim] / np.linalg.norm(directions()[:, :dim], axis=1, keepdims=True)
    tight, exact = (
        bnm.solve(problem, 1e-5 if dim == 3 else 1e-9, accuracy=None),
        Layers(dim, 3, [1], [], core),
    )
    near = relative(tight.field(1.25 * ways), exact.field(1.25 * ways, way))
    true = max(near, relative(tight.far_field(ways), exact.far_field(ways, way)))
    # The measure also takes the quiet places of the near field against their own level.
    measured = bnm.solve(problem, accuracy=None, mesh_error=True).mesh_error
    assert 0.7 * true < measured < (8 if core == "soft" else 4) * true


def test_a_tight_accuracy_is_met_on_a_pickled_shape():
    mesh = pickle.loads(pickle.dumps(bnm.shapes.circle(1, order=1)))
    solution = bnm.solve(helmholtz(mesh, 3, incident=bnm.PlaneWave((1, 0))), accuracy=1e-5)
    assert solution.converged and circle_error(solution, 3) < 1e-5


def test_the_mesh_is_graded_toward_a_change_of_condition():
    """The field sqrt(r) sin(angle / 2) is singular where its two conditions meet."""

    def exact(points, normals=None):
        return np.sqrt(points[:, 0] + 1j * abs(points[:, 1])).imag

    corners, names = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, 0)], ["held"] * 4 + ["free"]
    boundary = {"held": bnm.Dirichlet(exact), "free": bnm.Neumann(0)}
    problem = bnm.Laplace(bnm.shapes.polygon(corners, order=1, names=names), boundary=boundary)
    solution, points = bnm.solve(problem, accuracy=1e-3), np.array([(-0.1, 0.1), (0.5, 0.5)])
    assert solution.converged and relative(solution.field(points), exact(points)) < 1e-3


def test_an_accuracy_that_does_not_fit_is_refused_with_one_that_does(monkeypatch):
    from bnm_bempp._base.resources import require_memory
    from bnm_bempp.solver import accuracy

    def solve_small(problem, *arguments, solve=accuracy.solve_cases):
        require_memory(0 if len(problem.mesh.points) < 30 else np.inf, "The operator", "give it more")
        return solve(problem, *arguments)

    monkeypatch.setattr(accuracy, "solve_cases", solve_small)
    problem = helmholtz(shape("circle", 1.0, 0.3, 1), 2, incident=bnm.PlaneWave((1, 0)))
    with pytest.raises(bnm.BnmError, match="cannot be met.*fit in memory.*accuracy=0") as refusal:
        bnm.solve(problem)
    possible = float(str(refusal.value).split("accuracy=")[1].split(",")[0])
    assert circle_error(bnm.solve(problem, accuracy=possible), 2) < possible


def test_a_body_of_too_many_wavelengths_is_refused_at_once():
    problem = bnm.Helmholtz(shape("box", (200, 200, 200), 400), 20_000, incident=WAVE)
    with pytest.raises(bnm.BnmError, match='wavelengths across.*unit="mm"'):
        bnm.solve(problem)


def test_what_remeshing_smooths_away_counts():
    """A dimple is lost. Its volume over the ball's is about the relative change of a low echo."""
    pytest.importorskip("mmgpy")
    ball = shape("sphere", size=0.12)
    depths = 0.15 * np.exp(-((np.linalg.norm(ball.points - [0, 0, 1], axis=1, keepdims=True) / 0.15) ** 2))
    dimpled = bnm.Mesh(ball.points * (1 - depths), ball.cells)
    coarse = bnm.load_mesh(dimpled, size=lambda points: np.full(len(points), 0.5))
    problem = bnm.Helmholtz(coarse, wavenumber=0.1, incident=WAVE)
    remeshed, original = (bnm.solve(replace(problem, mesh=mesh), accuracy=0.01) for mesh in (coarse, dimpled))
    assert (
        relative(remeshed.far_field(directions()), original.far_field(directions()))
        < 1.4 * remeshed.total_error
    )
    assert remeshed.mesh_error > 2 * bnm.solve(replace(problem, mesh=plain(coarse)), accuracy=0.01).mesh_error


def test_fields_that_cancel_altogether_do_not_stall_the_refinement():
    """A neutral pair of conductors has no far field, and a screen along the wave scatters nothing."""
    ball = shape("sphere", 1.0, 0.8, 2)
    pair = bnm.merge(ball.moved((0, 0, 5)), ball.moved((0, 0, -5)), names=["upper", "lower"])
    volts = {"upper": bnm.Dirichlet(1), "lower": bnm.Dirichlet(-1)}
    charge = -bnm.solve(bnm.Laplace(pair, side="exterior", boundary=volts)).total_flux("upper")
    assert charge / (4 * np.pi) == pytest.approx(1 / (1 - 1 / 10), rel=0.02)  # To the order (1 / 10)^4.
    strip = bnm.shapes.polygon([(0, 0), (0.6, 0.8)], 0.2, 1, closed=False)
    screen = helmholtz(strip, 3, boundary=bnm.Screen(bnm.Rigid()), incident=bnm.PlaneWave((0.6, 0.8)))
    assert abs(bnm.solve(screen).field((2, 0), "scattered")) < 1e-12


def test_named_points_on_the_facets_are_met():
    mesh = shape("circle", 1.0, 0.4, 1)
    centres = mesh.points[mesh.cells].mean(axis=1)[::3]
    on_circle = (1 + 1e-9) * centres / np.linalg.norm(centres, axis=1, keepdims=True)
    exact = Layers(2, 3, [1], [], "rigid").field(on_circle, np.array([1.0, 0]))
    solution = bnm.solve(helmholtz(mesh, 3, incident=bnm.PlaneWave((1, 0))), accuracy=3e-3, points=centres)
    assert solution.field(centres) == pytest.approx(exact, rel=3e-3)
    assert solution.field_error([]).shape == solution.far_field_error([]).shape == (0,)


def test_facets_stay_after_merging_and_saving(tmp_path):
    parts = [plain(shape("circle", 1.0, 0.5, 1)).moved((x, 0)) for x in (-2, 2)]
    mesh = bnm.load_mesh(bnm.merge(*parts), smooth=False)
    solution = bnm.solve(helmholtz(mesh, 2, incident=bnm.PlaneWave((1, 0))))
    assert as_solved(solution).mesh.order > 1 and solution._record.refined.bulges.max() < 1e-12
    solution.save(tmp_path / "pair.npz")
    assert not bnm.load_solution(tmp_path / "pair.npz").mesh.smooth


@pytest.mark.long
def test_the_shadow_of_a_large_sphere_is_right_after_one_assembly(accuracies):
    k = 60
    mesh = bnm.shapes.sphere(size=2 * np.pi / k / 1.8, order=3)
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, incident=WAVE))
    ways = spread_directions(2000, 3)
    points = 1.03 * ways[ways @ ALONG > 0.8]
    exact = scattered_field(sphere_coefficients(k, 1), k, ALONG, points) + np.exp(1j * k * points @ ALONG)
    assert abs(exact).mean() < 0.15 and relative(solution.field(points), exact) < 0.02
    assert len(accuracies) == 1


def test_a_finer_mesh_is_spared_the_double_precision_that_the_first_did_not_need(accuracies):
    cube = bnm.shapes.box((1, 1, 1), size=0.5)
    problem = bnm.Helmholtz(cube, wavenumber=3, boundary=bnm.Fluid(640, 2.2, attenuation=1), incident=WAVE)
    assert bnm.solve(problem, tol=4e-4, mesh_error=True).converged
    assert accuracies[0] < SINGLE_ACCURACY and accuracies[1:] == [SINGLE_ACCURACY]
