import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh.bodies import SAMPLES, area, cube, kinds, pebble, ring, volume

import bnm_bempp as bnm
from bnm_bempp.mesh.cad.recipe import Spot
from bnm_bempp.mesh.geometry.measures import area_vectors
from bnm_bempp.mesh.geometry.topology import parts
from bnm_bempp.mesh.mesh import parts_of_merge, rebuilt, recipe_of, trusted_mesh
from bnm_bempp.mesh.mirror import unfold
from bnm_bempp.mesh.patches import patch_name

pytestmark = pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")

seeded = settings(derandomize=True, deadline=None, max_examples=30, database=None)
vectors = st.tuples(*[st.floats(-5, 5)] * 3)
axes = st.sampled_from("xyz") | vectors.filter(any)
angles = st.floats(-720, 720)


def normals(mesh, patch):
    return area_vectors(mesh.points, mesh.cells[mesh.patches[patch]])


def raised(mesh, order):
    """`mesh` after a merge with a far ball or circle of a higher order."""
    ball = bnm.shapes.sphere if mesh.dim == 3 else bnm.shapes.circle
    whole = bnm.merge(mesh, ball(1, 1, order).moved(np.full(mesh.dim, 9)))
    return parts_of_merge(whole)[0]


def named_pebble():
    return bnm.Mesh(*pebble(), {"cap": np.arange(10), 7: np.arange(5, 30)})


def sheet(corners):
    return bnm.Mesh(corners, [[0, 1, 2], [0, 2, 3]], {"fin": [0, 1]})


@seeded
@given(vectors, axes, angles, vectors)
def test_rigid_motions_keep_area_volume_and_patches(offset, axis, degrees, about):
    mesh = named_pebble()
    placed = mesh.rotated(axis, degrees, about=about).moved(offset)
    assert (placed.cells == mesh.cells).all() and not placed.faults
    assert volume(placed) == pytest.approx(volume(mesh))
    assert {n: area(placed, n) for n in placed.patches} == pytest.approx(
        {n: area(mesh, n) for n in mesh.patches}
    )
    back = placed.moved(np.negative(offset)).rotated(axis, -degrees, about=about)
    assert back.points == pytest.approx(mesh.points, abs=1e-12)


@seeded
@given(vectors, axes, angles)
def test_bodies_that_share_a_face_keep_one_copy_wherever_they_stand(offset, axis, degrees):
    one = bnm.Mesh(*cube(), {"left": [0, 1], "right": [2, 3]})
    other = one.moved((1, 0, 0)).moved(offset).rotated(axis, degrees)
    both = bnm.merge(one.moved(offset).rotated(axis, degrees), other)
    assert len(both.cells) == 22 and kinds(both) == {"non-manifold edge"}
    assert both.patches["right"].tolist() == both.patches["left_2"].tolist() == [2, 3]


def test_turns_are_right_handed_and_quarter_turns_exact():
    mesh, curve = named_pebble(), bnm.Mesh(*ring())
    x, y, z = mesh.points.T
    assert (mesh.rotated("z", 90).points == np.column_stack([-y, x, z])).all()
    assert mesh.rotated((1, 1, 1), 120).points == pytest.approx(np.column_stack([z, x, y]))
    assert curve.rotated("z", 90, about=(2, 0)).points[0].tolist() == [2, -1]


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda m: m.moved((1, 2)), "3 finite numbers"),
        (lambda m: m.moved((1, 2, np.nan)), "3 finite numbers"),
        (lambda m: m.rotated("w", 3), "axis is 'w'"),
        (lambda m: m.rotated((0, 0, 0), 3), "not all 0"),
        (lambda m: m.rotated("x", "3"), "finite angle"),
        (lambda m: bnm.Mesh(*ring()).rotated("x", 3), "out of its plane"),
        (lambda m: bnm.merge([m, m]), "unpack"),
        (lambda m: bnm.merge(m, bnm.Mesh(*ring())), "2D and some 3D"),
        (lambda m: bnm.merge(m, m, names=["a", "a"]), "different name"),
    ],
)
def test_bad_arguments_are_refused(call, words):
    with pytest.raises(bnm.BnmError, match=words):
        call(named_pebble())


def test_clashing_names_and_numbers_are_kept_apart():
    def part(x, patches, numbers):
        return trusted_mesh(*cube(at=x), {name: np.array([0]) for name in patches}, numbers=numbers)

    whole = bnm.merge(part(0, "a", {1: "a"}), part(2, "ab", {2: "a", 1: "b"}), part(4, ["a_2"], {}))
    found = {name: cells.tolist() for name, cells in whole.patches.items()}
    assert found == {"a": [0], "a_2_2": [12], "b": [12], "a_2": [24]}
    assert (patch_name(whole, 1), patch_name(whole, 2)) == ("a", "a_2_2")


def test_a_placed_model_is_meshed_again_in_its_place():
    block = bnm.load_mesh(SAMPLES / "loudspeaker.step", size=0.08)
    placed = pickle.loads(pickle.dumps(block.moved((1, 0, 0)).rotated("y", 30)))
    curved = raised(placed, 2)
    expected = raised(block, 2).moved((1, 0, 0)).rotated("y", 30)
    assert curved.order == 2 and curved.points == pytest.approx(expected.points)
    assert set(curved.patches) == set(block.patches)


def test_a_recipe_pickled_without_its_newer_fields_is_meshed_again():
    mesh = bnm.shapes.sphere(size=0.5)
    old = replace(recipe_of(mesh))
    del old.__dict__["inner_faces"]
    saved = pickle.dumps(rebuilt(mesh, recipe=old))
    assert raised(pickle.loads(saved).moved((1, 0, 0)), 2).order == 2


def test_a_mesh_pickled_with_a_graded_recipe_is_solved():
    """Its recipe no longer gives its cells."""
    old = replace(recipe_of(bnm.shapes.sphere(size=0.5)))
    old.__dict__.update(edge_size=0.1, spots=(Spot((0, 0, 1), (0, 0, 1), 0.1, 0.5),))
    mesh = pickle.loads(pickle.dumps(rebuilt(bnm.shapes.sphere(size=0.4), recipe=old)))
    solution = bnm.solve(bnm.Laplace(mesh, side="exterior", boundary=bnm.Dirichlet(1)), accuracy=5e-3)
    assert solution.field([[0, 0, 2]]) == pytest.approx(0.5, rel=5e-3)


def test_nested_shells_of_mixed_order_keep_their_models():
    outer, inner = bnm.shapes.sphere(1, 0.5, 2), bnm.shapes.sphere(0.5, 0.25)
    both = bnm.merge(outer, inner, names=["skull", "brain"])
    assert both.order == 2
    for mesh in (both, raised(both.moved((0, 0, 3)), 3)):
        assert not mesh.faults
        assert volume(mesh) == pytest.approx(4 / 3 * np.pi * 7 / 8, rel=3e-3)
        assert area(mesh, "brain") == pytest.approx(np.pi, rel=3e-3)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_part_without_a_model_is_raised_exactly(order):
    flat = named_pebble()
    both = bnm.merge(flat, bnm.shapes.sphere(0.5, 0.5, order, center=(3, 0, 0)))
    assert both.order == order and not both.faults and recipe_of(both) is None
    assert area(both, "cap") == pytest.approx(area(flat, "cap"), rel=1e-12)


@pytest.mark.parametrize("order", [1, 3])
def test_stacked_shapes_share_their_face_at_every_order(order):
    can = bnm.shapes.cylinder(0.5, 1, 0.3, order)
    both = bnm.merge(can, can.moved((0, 0, 1)))
    for mesh in (both, raised(both, 4)):
        assert kinds(mesh) == {"non-manifold edge"} and parts(mesh).max() == 2
        assert mesh.patches["top"].tolist() == mesh.patches["bottom_2"].tolist()


@pytest.mark.parametrize("winding", [1, -1])
def test_a_fin_forms_a_junction_and_keeps_its_normals(winding):
    fin = sheet(np.array([[1, 1, 0], [2, 2, 0], [2, 2, 1], [1, 1, 1 + 1e-9]])[::winding])
    both = bnm.merge(bnm.Mesh(*cube()), fin)
    assert len(both.points) == 10 and kinds(both) == {"hole", "non-manifold edge"}
    assert normals(both, "fin") == pytest.approx(normals(fin, "fin"), abs=1e-8)


def test_sheets_that_continue_one_another_and_disagree_warn():
    square = sheet([[0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
    assert len(bnm.merge(square, square.moved((1, 0, 0))).points) == 6
    with pytest.warns(bnm.BnmWarning, match="opposite ways"):
        bnm.merge(square, square.rotated("y", 180, about=(1, 0, 1)))


def test_a_half_moved_onto_a_plane_keeps_its_normals_and_unfolds():
    points, cells = cube(at=0.1)
    half = bnm.Mesh(points, cells[2:, ::-1], {"all": np.arange(10)})
    placed = bnm.merge(half.moved((-0.1, 0, 0)), bnm.Mesh(*cube(at=3)))
    assert normals(placed, "all") == pytest.approx(normals(half, "all"))
    whole = unfold(placed, "x").mesh
    assert not whole.faults and volume(whole) == pytest.approx(4)


def test_curves_are_placed_merged_and_raised():
    square = bnm.shapes.polygon([(0, 0), (1, 0), (1, 1), (0, 1)], 0.5, 2)
    fin = bnm.shapes.polygon([(0, 0), (1, 0)], 0.3, 1, names=["fin"], closed=False)
    hole = bnm.shapes.circle(0.2, order=4).moved((0.5, 0.5))
    whole = bnm.merge(square, square.moved((1, 0)), fin.rotated("z", 90).moved((0.5, 1)), hole)
    for mesh in (whole, raised(whole, 5)):
        assert kinds(mesh) == {"hole", "non-manifold point"}
        assert area(mesh) == pytest.approx(8 + 0.4 * np.pi, rel=1e-6)
        assert normals(mesh, "fin").sum(axis=0) == pytest.approx([1, 0])
    assert recipe_of(bnm.shapes.curve([square, hole])) is not None


def test_accuracy_refines_merged_parts():
    circle = bnm.shapes.circle(0.3, order=2)
    pair = bnm.merge(circle, circle.moved((1, 0)))
    solution = bnm.solve(bnm.Helmholtz(pair, 200, incident=bnm.PlaneWave((1, 0))), accuracy=1e-3)
    assert solution.mesh_error < 1e-3
