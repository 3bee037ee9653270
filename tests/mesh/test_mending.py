import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh.bodies import SAMPLES, area, cube, joined, kinds, loaded, mended, pebble, ring, unwelded, volume
from scipy.spatial.transform import Rotation

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry.measures import area_vectors, quality
from bnm_bempp.mesh.geometry.topology import parts

seeds = st.integers(0, 2**32 - 1)


def flipped(cells, random):
    return np.where(random.random((len(cells), 1)) < 0.5, cells, cells[:, ::-1])


@given(seeds, st.sampled_from([0, 1e-13, 1e-9, 1e-6]), st.sampled_from([pebble, ring]))
def test_a_noisy_soup_becomes_the_body_again(seed, noise, body):
    random, clean = np.random.default_rng(seed), bnm.Mesh(*body())
    order = random.permutation(len(clean.cells))
    points, cells = unwelded(clean.points, flipped(clean.cells[order], random))
    mesh = mended(points + noise * random.uniform(-1, 1, points.shape), cells, {"some": order < 5})
    assert (len(mesh.points), mesh.faults) == (len(clean.points), ())
    assert volume(mesh) == pytest.approx(volume(clean), rel=1e-5)
    assert sorted(order[mesh.patches["some"]]) == [0, 1, 2, 3, 4]


@given(seeds, st.sampled_from([2, 3]))
def test_nested_shells_alternate(seed, dim):
    random = np.random.default_rng(seed)
    if dim == 3:
        points, cells = joined(cube(1, 2), cube(5), cube(3, 1), cube(2, 7))
    else:
        points, cells = joined(ring(1), ring(5), ring(3), ring(2, at=(9, 0)))
    mesh = bnm.Mesh(points, flipped(cells, random))
    assert volume(mesh) == pytest.approx(1 + 125 - 27 + 8 if dim == 3 else 3 * (1 + 25 - 9 + 4))
    assert parts(mesh).tolist() == np.repeat(range(4), 12).tolist() and not mesh.faults


def test_a_body_in_the_hollow_of_another_is_no_cavity():
    cup = bnm.shapes.cup()
    mesh = bnm.Mesh(*joined((cup.points, cup.cells), cube(0.3, -0.1)))
    assert (mesh.repairs, mesh.faults) == ((), ())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_screen_keeps_the_side_that_most_of_it_had(sign):
    disc = bnm.shapes.disc()
    cells = disc.cells[:, ::sign].copy()
    cells[:20] = cells[:20, ::-1]
    assert (sign * area_vectors(disc.points, bnm.Mesh(disc.points + (0, 0, 1), cells).cells)[:, 2] > 0).all()


def test_duplicates_and_unused_points_go_with_a_warning():
    points, cells = cube()
    cells = np.vstack([cells, cells[3, ::-1], [0, 0, 5]])
    with pytest.warns(bnm.BnmWarning, match="1 unused point.*1 triangle without area.*1 duplicate triangle"):
        mesh = bnm.Mesh(np.vstack([[9, 9, 9], points]), cells + 1, {"twin": [12]})
    assert np.array_equal(mesh.points, points) and np.array_equal(mesh.cells, cells[:12])
    assert mesh.patches["twin"].tolist() == [3]


def test_a_flap_folded_on_itself_goes_and_a_doubled_screen_stays():
    points, cells = cube()
    flap = [[0, 1, 8], [1, 0, 8]]
    assert np.array_equal(mended(np.vstack([points, [-1, -1, 0]]), np.vstack([cells, flap])).cells, cells)
    for count in (1, 2):
        assert len(mended(points, np.vstack([cells[:count], cells[:count, ::-1]])).cells) == count


@pytest.mark.parametrize("gap", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("soup", [False, True])
def test_thin_gaps_and_walls_survive(gap, soup):
    sheet = cube()[0], cube()[1][:2]
    for body, count, shells in (
        (joined(cube(), cube(at=(1 + gap, 0, 0))), 24, 2),
        (cube((1, 1, gap)), 12, 1),
        (joined(sheet, (sheet[0] + (gap, 0, 0), sheet[1])), 4, 2),
    ):
        mesh = mended(*(unwelded(*body) if soup else body))
        assert (len(mesh.cells), parts(mesh).max() + 1) == (count, shells)
        assert kinds(mesh) == ({"hole"} if count == 4 else set())


def with_split_edge(share, lift=0.0, bridged=True):
    """A pebble with a new point on one side of one edge, and perhaps the sliver that bridges it."""
    points, cells = pebble()
    a, b, c = cells[0]
    new = points[a] + share * (points[b] - points[a]) + lift * (points[c] - points[a])
    added = [[a, len(points), c], [len(points), b, c]] + [[a, b, len(points)]] * bridged
    return np.vstack([points, new]), np.vstack([cells[1:], added])


@pytest.mark.parametrize(
    "flaw", [(0.4, 0.0, False), (0.4, 0.0, True), (0.4, 1e-6, True), (1e-6, 1e-6, True), (1e-7, 0.0, True)]
)
def test_junctions_caps_and_needles_are_mended(flaw):
    mesh = mended(*with_split_edge(*flaw))
    assert not mesh.faults and quality(mesh.points, mesh.cells).min() > 0.1
    assert volume(mesh) == pytest.approx(volume(bnm.Mesh(*pebble())), rel=1e-6)


def test_the_long_triangles_of_a_thin_rod_stay():
    points, cells = cube((1e-4, 1e-4, 1))
    mesh = bnm.Mesh(points @ Rotation.from_rotvec((1, 2, 3)).as_matrix(), cells)
    assert mesh.repairs == () and volume(mesh) == pytest.approx(1e-8)


def test_curved_seams_are_welded_and_turned():
    sphere = bnm.shapes.sphere(size=1.0, order=3)
    points, cells = unwelded(sphere.points * (-1, 1, 1), sphere.cells)
    mesh = mended(points + 1e-9 * np.random.default_rng(0).random(points.shape), cells)
    assert (len(mesh.points), mesh.faults) == (len(sphere.points), ())
    assert volume(mesh) == pytest.approx(volume(sphere))


def test_holes_and_strays_go_only_on_request():
    scan = SAMPLES / "flawed_scan.stl"
    assert kinds(loaded(scan, "mm")) == {"hole", "stray shell"}
    assert kinds(loaded(scan, "mm", drop_strays=True, fill_holes=0.005)) == {"hole"}
    assert kinds(loaded(scan, "mm", fill_holes=0.02)) == {"stray shell"}
    mesh = loaded(scan, "mm", fill_holes=0.02, drop_strays=True)
    assert not mesh.faults and volume(mesh) == pytest.approx(4 / 3 * np.pi * 0.05 * 0.035 * 0.025, rel=0.03)


@given(seeds)
def test_scattered_holes_are_filled_in_the_patch_of_their_rim(seed):
    box = bnm.shapes.box()
    lid, random = box.patches["zmax"], np.random.default_rng(seed)
    inner = lid[(np.abs(box.points[box.cells[lid], :2]) < 0.49).all(axis=(1, 2))]
    kept = np.setdiff1d(np.arange(len(box.cells)), random.choice(inner, 5, replace=False))
    mesh = loaded(mended(box.points, box.cells[kept], {"lid": np.isin(kept, lid)}), fill_holes=1.0)
    assert not mesh.faults and area(mesh, "lid") == pytest.approx(1)
