"""The cells that span the mouth of a recess."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bnm_bempp import BnmError
from bnm_bempp.mesh.apertures import apertures
from bnm_bempp.mesh.geometry import lagrange
from bnm_bempp.mesh.geometry.lagrange import flat_cells
from bnm_bempp.mesh.geometry.measures import area_vectors, areas_and_volumes, quality, side_lengths, tangled


def wall(curve, count, order=1, depth=-0.3):
    """The nodes of cells that hang from `curve(t)`, complex, for t from 0 to 1: (2 * count, nodes, 3)."""
    corners = np.array([[[0, 0], [1, 0], [0, 1]], [[1, 0], [1, 1], [0, 1]]])
    at = lagrange.lattice(2, order) / order @ corners
    flat = curve((np.arange(count)[:, None, None] + at[..., 0]) / count)
    return np.stack([flat.real, flat.imag, depth * at[..., 1] + 0 * flat.real], -1).reshape(2 * count, -1, 3)


def arc(radius=1.0, turns=1.0, centre=0.0):
    return lambda t: centre + radius * np.exp(2j * np.pi * turns * t)


def path(corners, closed=True):
    corners = np.append(corners, corners[0]) if closed else np.asarray(corners, complex)
    return wall(lambda t: np.interp(t, np.linspace(0, 1, len(corners)), corners), len(corners) - 1)


def divided(corners, size):
    pairs = zip(corners, np.roll(corners, -1), strict=True)
    return np.concatenate([np.linspace(a, b, int(np.ceil(abs(b - a) / size)), False) for a, b in pairs])


def lid(radius, count, turns=1.0):
    rim = arc(radius, turns)(np.arange(count + 1) / count)
    flat = np.column_stack([0 * rim[1:], rim[:-1], rim[1:]])
    return np.stack([flat.real, flat.imag, 0 * flat.real], -1)


def ring(inner, outer, count):
    nodes = wall(arc(inner), count, depth=1.0)
    return nodes * (1 + nodes[..., 2:] * (outer / inner - 1)) * [1, 1, 0]


def welded(*parts):
    nodes = np.concatenate(parts)
    flat = nodes.reshape(-1, nodes.shape[2])
    _, first, cells = np.unique(flat.round(10) + 0.0, axis=0, return_index=True, return_inverse=True)
    return flat[first], cells.reshape(nodes.shape[:2])


def polygon_area(radius, count, turns=1.0):
    return count * radius**2 * np.sin(2 * np.pi * turns / count) / 2


def edges_of(cells):
    return Counter(frozenset((c[i], c[i - 1])) for c in flat_cells(cells, 3).tolist() for i in range(3))


def spanned(*parts, screens=(), mirror_axes=()):
    """The mouth's points, cells and area, after checking that it conforms."""
    before, cells = welded(*parts, *screens)
    points, made = apertures(before, cells, np.arange(len(cells)) < sum(map(len, parts)), 2, 0.0, mirror_axes)
    assert np.array_equal(points[: len(before)], before) and made.shape[1] == cells.shape[1]
    assert np.array_equal(np.unique(made[made >= len(before)]), np.arange(len(before), len(points)))
    assert (points[len(before) :, 2] == 0).all()
    assert (area_vectors(points, made)[:, 2] > 0).all() and not tangled(points, made).any()
    old = edges_of(cells)
    for edge, uses in edges_of(made).items():
        new = [i for i in edge if i >= len(before)]
        on_mirror = any(
            (points[new, a] == 0).all() and abs(points[[*edge], a]).max() < 1e-9 for a in mirror_axes
        )
        assert uses == 2 or (uses == 1 and (edge in old or on_mirror))
    return points, made, areas_and_volumes(points, made)[0].sum()


@pytest.mark.parametrize("count", [3, 4, 6, 12, 40, 100])
def test_a_round_mouth_has_well_shaped_triangles_of_the_size_of_its_rim(count):
    side = 2 * np.sin(np.pi / count)
    points, made, area = spanned(wall(arc(), count, depth=-0.6 * side))
    assert area == pytest.approx(polygon_area(1, count))
    assert quality(points, made).min() > 0.65
    assert side_lengths(points, made).mean() == pytest.approx(side, rel=0.2)


def test_a_mouth_grows_from_a_fine_rim_to_the_usual_size_of_the_walls():
    even, graded = (spanned(wall(arc(), 100, depth=depth))[:2] for depth in (-0.04, -0.4))
    assert len(graded[1]) < len(even[1]) / 3
    assert 0.2 < side_lengths(*graded).max() < 0.45
    assert quality(*graded).min() > 0.5


@pytest.mark.parametrize("order", [2, 3, 4, 6])
@pytest.mark.parametrize("count", [4, 5, 8, 20])
def test_curved_cells_share_the_nodes_of_the_rim(order, count):
    assert spanned(wall(arc(), count, order))[2] == pytest.approx(np.pi, rel=4 / count**4)


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("inner", [0.2, 0.5, 0.9])
def test_a_phase_plug_is_left_out(order, inner):
    area = spanned(wall(arc(), 24, order), wall(arc(inner), 6 if inner < 0.9 else 24, order))[2]
    assert area == pytest.approx(np.pi * (1 - inner**2), rel=2e-3)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize(("inner", "count"), [(0.1, 3), (0.5, 4), (0.8, 7), (0.9, 11)])
def test_cells_beside_a_coarse_plug_are_not_tangled(order, inner, count):
    area = spanned(wall(arc(), 16, order), wall(arc(inner), count, order))[2]
    assert area == pytest.approx(np.pi * (1 - inner**2), rel=0.01)


def test_several_mouths():
    area = spanned(wall(arc(), 20), wall(arc(0.2, centre=3 + 1j), 9))[2]
    assert area == pytest.approx(polygon_area(1, 20) + polygon_area(0.2, 9))


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_any_axis_and_height(axis):
    points, cells = welded(wall(arc(), 12, 3))
    points = np.roll(points - [0, 0, 0.4], axis + 1, axis=1)
    after, made = apertures(points, cells, np.ones(len(cells), bool), axis, -0.4)
    assert (after[len(points) :, axis] == -0.4).all() and (area_vectors(after, made)[:, axis] > 0).all()
    assert areas_and_volumes(after, made)[0].sum() == pytest.approx(np.pi, rel=1e-3)


def test_flush_cells_are_left_out():
    pipe, whole = wall(arc(), 16), polygon_area(1, 16)
    assert spanned(pipe, ring(1, 2, 16))[2] == pytest.approx(whole)
    assert spanned(pipe, ring(0.5, 1, 16))[2] == pytest.approx(whole / 4)
    assert spanned(pipe, lid(0.4, 7))[2] == pytest.approx(whole - polygon_area(0.4, 7))
    assert spanned(pipe, lid(1, 4, 0.25))[2] == pytest.approx(0.75 * whole)


@pytest.mark.parametrize("parts", [(wall(arc(), 16), lid(1, 16)), (wall(arc(), 8, depth=1),), (lid(1, 8),)])
def test_no_mouth(parts):
    points, cells = welded(*parts)
    after, made = apertures(points, cells, np.ones(len(cells), bool), 2, 0.0)
    assert after is points and made.shape == (0, 3)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("side", [1, -1, 1j])
def test_symmetry_planes_close_the_outline(order, side):
    def area(radius, count, turns):
        return polygon_area(radius, count, turns) if order == 1 else np.pi * radius**2 * turns

    for turns, axes in [(0.25, (0, 1)), (0.5, (0,) if side == 1j else (1,))]:
        outer, inner = wall(arc(side, turns), 10, order), wall(arc(0.4 * side, turns), 5, order)
        points, made, found = spanned(outer, mirror_axes=axes)
        assert found == pytest.approx(area(1, 10, turns), rel=1e-4) and quality(points, made).min() > 0.6
        found = spanned(outer, inner, mirror_axes=axes)[2]
        assert found == pytest.approx(area(1, 10, turns) - area(0.4, 5, turns), rel=1e-4)


def test_a_quarter_with_a_flush_piston_and_a_mouth_off_the_planes():
    parts = wall(arc(1, 0.25), 8), lid(0.5, 4, 0.25), wall(arc(0.3, centre=2 + 2j), 8)
    exact = polygon_area(1, 8, 0.25) - polygon_area(0.5, 4, 0.25) + polygon_area(0.3, 8)
    assert spanned(*parts, mirror_axes=(0, 1))[2] == pytest.approx(exact)


@pytest.mark.parametrize("line", [np.linspace(-1, 1, 8), np.linspace(-0.5, 0.3j, 3), [0.1j, 0.9j]])
def test_a_screen_that_reaches_the_mouth_is_embedded(line):
    parts, screen = [wall(arc(), 20)], path(line, closed=False)
    points, made, area = spanned(*parts, screens=[screen, path([2, 3], closed=False)])
    assert area == pytest.approx(polygon_area(1, 20))
    stops = [np.abs(points @ [1, 1j, 1e3] - stop).argmin() for stop in line]
    assert all(edges_of(made)[frozenset(pair)] == 2 for pair in zip(stops, stops[1:], strict=False))


@pytest.mark.parametrize(
    ("corners", "exact"),
    [([0, 3, 3 + 0.1j, 0.1j], 0.3), ([0, 2, 2 + 1j, 1 + 1j, 1 + 2j, 2j], 3), ([0, 2, 2 + 0.25j, 0.25j], 0.5)],
)
def test_slits_and_corners(corners, exact):
    points, made, area = spanned(path(divided(np.array(corners), 0.1)))
    assert area == pytest.approx(exact) and quality(points, made).min() > 0.6


def test_a_graded_rim_gives_a_graded_mouth():
    points, made, _ = spanned(wall(lambda t: arc()(t - 0.95 * np.sin(2 * np.pi * t) / (2 * np.pi)), 60))
    sizes, x = side_lengths(points, made).mean(axis=1), points[made, 0].mean(axis=1)
    assert quality(points, made).min() > 0.5 and sizes[x > 0.97].mean() < 0.2 * sizes[x < -0.5].mean()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.integers(4, 40), st.sampled_from([0.1, 0.3, 10.0]))
def test_random_stars(seed, count, size):
    random = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.9, count)) / count
    corners = random.uniform(0.1, 1, count) * np.exp(1j * angles)
    walls = path(divided(corners, size))
    points, made, area = spanned(walls)
    assert area == pytest.approx((corners.conj() * np.roll(corners, -1)).imag.sum() / 2)
    again = spanned(walls)
    assert np.array_equal(again[0], points) and np.array_equal(again[1], made)


@pytest.mark.parametrize("axes", [(), (1,)])
def test_an_open_outline_is_refused(axes):
    with pytest.raises(BnmError, match=r"does not close: its outline ends at \(.*symmetry"):
        spanned(wall(arc(1, 0.25), 6), mirror_axes=axes)


def test_outlines_that_cross_are_refused():
    with pytest.raises(BnmError, match=r"cross or touch .* near \("):
        spanned(wall(arc(), 12), wall(arc(centre=0.9 + 0.1j), 12))


def line(corners, order=1):
    corners = np.asarray(corners, complex)
    flat = corners[:-1, None] + np.diff(corners)[:, None] * lagrange.nodes(1, order)[:, 0]
    return np.stack([flat.real, flat.imag], -1)


@pytest.mark.parametrize("order", [1, 4])
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(
    ("lines", "mirrored", "exact"),
    [
        ([[-1, -1 - 0.1j, 1 - 0.4j, 1]], False, 2),
        ([[-1, -1 - 0.1j, 1 - 0.1j, 1], [-0.2, -0.05j, 0.2], [0.5, 1, 2]], False, 1.1),
        ([[-1, -1 - 0.1j, 1 - 0.1j, 1, -1]], False, 0),
        ([[-0.1j, 1 - 0.1j, 1]], True, 1),
        ([[-0.1j, -1 - 0.1j, -1], [0, -0.25]], True, 0.75),
        ([[-0.1j, 1 - 0.1j, 1], [-0.05j, 0.3]], True, 0.7),
    ],
)
def test_mouths_in_2d(order, axis, lines, mirrored, exact):
    before, cells = welded(*(line(corners, order) for corners in lines))
    before = before if axis else before[:, ::-1]
    points, made = apertures(before, cells, np.ones(len(cells), bool), axis, 0.0, [1 - axis] * mirrored)
    assert areas_and_volumes(points, made)[0].sum() == pytest.approx(exact)
    assert (area_vectors(points, flat_cells(made, 2))[:, axis] > 0).all()
    loose = np.flatnonzero(np.bincount(made[:, :2].ravel()) == 1)
    assert all(i < len(before) or (mirrored and not points[i].any()) for i in loose)


def test_an_open_outline_is_refused_in_2d():
    points, cells = welded(line([-1j, 1 - 1j, 1]))
    with pytest.raises(BnmError, match=r"ends at \(1, 0\)"):
        apertures(points, cells, np.ones(2, bool), 1, 0.0)
