import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.interpolate import CubicSpline

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry.measures import areas_and_volumes, frames

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def turn(t):
    return np.exp(2j * np.pi * t)


def length_and_area(mesh):
    return [float(each.sum()) for each in areas_and_volumes(mesh.points, mesh.cells)]


def chords(mesh):
    return np.linalg.norm(np.diff(mesh.points[mesh.cells[:, :2]], axis=1)[:, 0], axis=1)


def signed_root(x):
    return np.sign(x) * np.sqrt(abs(x))


@pytest.mark.parametrize(
    ("pieces", "length", "area"),
    [
        (turn, 2 * np.pi, np.pi),
        (lambda t: turn(-t), 2 * np.pi, np.pi),
        (lambda t: turn(t**2), 2 * np.pi, np.pi),
        (lambda t: (turn(t).real, 0.02 * turn(t).imag), 4 * special.ellipe(1 - 0.02**2), 0.02 * np.pi),
        (lambda t: (1 - turn(t).real) * turn(t), 8, 1.5 * np.pi),
        (lambda t: np.column_stack([turn(t).real ** 3, turn(t).imag ** 3]), 6, 3 * np.pi / 8),
        (
            [lambda t: (2 * t - 1, np.sqrt(1 - (2 * t - 1) ** 2)), lambda t: (2 * t - 1, 0)],
            np.pi + 2,
            np.pi / 2,
        ),
        (
            lambda t: (signed_root(turn(t).real), signed_root(turn(t).imag)),
            None,
            4 * special.gamma(1.25) ** 2 / special.gamma(1.5),
        ),
    ],
    ids=["circle", "clockwise", "standstill", "needle", "cardioid", "astroid", "graph", "superellipse"],
)
def test_curves_are_followed_to_near_rounding(pieces, length, area):
    found = length_and_area(bnm.shapes.curve(pieces))
    assert found == pytest.approx([length or found[0], area], rel=1e-10)


@pytest.mark.parametrize(("radius", "center"), [(1, (0, 0)), (1e-6, (0, 1e-6)), (1e5, (0, 0)), (2, (30, -4))])
def test_a_circle_is_round_between_its_nodes(radius, center):
    mesh = bnm.shapes.circle(radius, center=center)
    points, normals = frames(mesh.points, mesh.cells, np.linspace(0, 1, 37)[:, None])
    assert abs(np.linalg.norm(points - center, axis=2) / radius - 1).max() < 1e-11
    assert (((points - center) * normals).sum(axis=2) > 0).all()


@pytest.mark.parametrize("order", [1, 2, 5, 8])
def test_size_and_order_are_kept(order):
    mesh = bnm.shapes.circle(size=0.1, order=order)
    assert (mesh.order, len(mesh.cells)) == (order, 63)
    assert chords(mesh) == pytest.approx(2 * np.sin(np.pi / 63))


@given(st.lists(st.floats(0.5, 1.5), min_size=3, max_size=9), st.floats(0, 1))
def test_corners_are_found_wherever_they_are(radii, shift):
    t = np.arange(len(radii)) / len(radii)
    corners = radii * turn(t)
    mesh = bnm.shapes.curve(lambda s: np.interp(s + shift, t, corners, period=1))
    after = np.roll(corners, -1)
    exact = [abs(after - corners).sum(), (corners.conj() * after).imag.sum() / 2]
    assert length_and_area(mesh) == pytest.approx(
        exact, rel=1e-6 if 0 < min((t - shift) % 1) < 1e-5 else 1e-10
    )
    assert len(mesh.cells) < 70


def test_a_spline_is_cut_at_its_knots():
    t = np.linspace(0, 2, 12)
    spline = CubicSpline(
        t, np.resize((1 + 0.2 * np.sin(9 * t[:-1])) * turn(t[:-1] / 2), 12), bc_type="periodic"
    )
    mesh = bnm.shapes.curve(spline, interval=(0, 2))
    x, w = special.roots_sh_legendre(4)
    at = t[:-1, None] + x * 2 / 11
    area = ((spline(at).conj() * spline(at, 1)).imag @ w).sum() / 11
    assert length_and_area(mesh)[1] == pytest.approx(area, rel=1e-11)
    assert len(mesh.cells) < 80


def test_sides_are_patches():
    numbered = bnm.shapes.polygon([*SQUARE, SQUARE[0]])
    assert list(numbered.patches) == ["0", "1", "2", "3"]
    assert (numbered.points[numbered.cells[numbered.patches["1"]], 0] == 1).all()
    named = bnm.shapes.polygon(SQUARE[::-1], 0.5, 1, names=["lid", "wall", "wall", "wall"])
    assert {name: len(cells) for name, cells in named.patches.items()} == {"lid": 2, "wall": 6}
    assert (named.points[named.cells[named.patches["lid"]], 1] == 1).all()
    assert length_and_area(named) == pytest.approx([4, 1])


def test_grading_is_toward_corners_and_junctions_only():
    mesh = bnm.shapes.polygon(SQUARE, 1, grading=5)
    assert (len(mesh.cells), chords(mesh).min()) == (40, 2.0**-5)
    assert length_and_area(mesh) == pytest.approx([4, 1], rel=1e-13)
    assert len(bnm.shapes.curve(turn, grading=5).cells) == len(bnm.shapes.curve(turn).cells)
    halves = [lambda t: turn(t / 2), lambda t: turn(-t / 2)]
    graded = bnm.shapes.curve(halves, grading=5)
    assert len(graded.cells) == len(bnm.shapes.curve(halves).cells) + 20
    assert length_and_area(graded) == pytest.approx([2 * np.pi, np.pi], rel=1e-11)
    assert (graded.points[graded.cells[graded.patches["0"]], 1] > -1e-15).all()


def test_holes_and_bodies_nest():
    mesh = bnm.shapes.curve(
        {
            "plate": bnm.shapes.polygon(4 * np.array(SQUARE) - 2, order=1),
            "hole": bnm.shapes.circle(),
            "island": lambda t: turn(t) / 2,
            "beside": lambda t: 5 + turn(-t),
        }
    )
    assert list(mesh.patches) == ["plate", *(f"plate/{i}" for i in range(4)), "hole", "island", "beside"]
    assert length_and_area(mesh) == pytest.approx([16 + 5 * np.pi, 16 + np.pi / 4], rel=1e-11)


def test_free_ends_must_be_asked_for():
    assert length_and_area(bnm.shapes.curve(lambda t: turn(t / 4), closed=False))[0] == pytest.approx(
        np.pi / 2
    )
    assert list(bnm.shapes.polygon(SQUARE, closed=False).patches) == ["0", "1", "2"]


@pytest.mark.parametrize(
    ("pieces", "options", "message"),
    [
        (lambda t: turn(0.99 * t), {}, r"open: it has an end at .* 0\.0628 m"),
        (lambda t: (np.cos(t), np.sin(t)), {}, "check interval"),
        (lambda t: (turn(t).imag, turn(2 * t).imag), {}, "self-intersection|junction"),
        (lambda t: (0.5 + turn(t).real) * turn(t), {}, "self-intersection"),
        ([turn, lambda t: 1 + turn(t)], {}, "overlap|junction"),
        (lambda t: turn(2 * t), {}, "cannot be solved|more than once"),
        (lambda t: turn(t) + (t > 0.3) * (t < 0.6), {}, "jumps by 1 m at t = 0.[36]"),
        (lambda t: np.where(t > 0.5, np.nan, turn(t)), {}, "not finite at t = 0.5"),
        (lambda t: t, {}, "shape"),
        (lambda t: (t, t, t), {}, "shape"),
        (lambda t: (float(t), 0), {}, "array of parameters"),
        (lambda t: (0, 1), {}, "one point"),
        (lambda t: turn(t).astype(np.complex64), {}, "double precision"),
        (SQUARE, {}, "Piece '0' is a tuple.*polygon"),
        ({}, {}, "no pieces"),
        (turn, {"size": 1e-9}, "larger"),
        (turn, {"size": -1}, "size is -1"),
        (turn, {"order": 0}, "order is 0"),
        (turn, {"grading": 0.5}, "grading is 0.5"),
        (turn, {"interval": 1}, "interval is 1"),
    ],
)
def test_bad_curves_are_refused(pieces, options, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.shapes.curve(pieces, **options)


@pytest.mark.parametrize(
    ("vertices", "options", "message"),
    [
        ([(0, 0), (1, 1), (1, 0), (0, 1.3)], {}, "self-intersection"),
        ([(0, 0), (1, 0), (2, 0)], {}, "cannot be solved|more than once"),
        ([(0, 0), (1, 0)], {}, "at least 3"),
        ([(0, 0), (1, 0), (1, 0), (0, 1)], {}, "Vertex 1"),
        ([(0, 0), (1, 0), (np.nan, 1)], {}, "finite"),
        (np.transpose(SQUARE), {}, "transpose"),
        (np.eye(3), {}, r"\(x, y\)"),
        (SQUARE, {"names": "abcd"}, "each of the 4 sides"),
    ],
)
@pytest.mark.filterwarnings("ignore:The mesh was mended")
def test_bad_polygons_are_refused(vertices, options, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.shapes.polygon(vertices, **options)
