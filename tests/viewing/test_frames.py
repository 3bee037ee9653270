"""What pictures hold, before anything is rendered."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh.bodies import SAMPLES

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry.measures import area_vectors, lengths
from bnm_bempp.viewing.frames.frame import Variable, scale_of
from bnm_bempp.viewing.frames.slicing import DRAG_SAMPLES
from bnm_bempp.viewing.picture import Picture


def frame_of(subject, count=None, **options):
    return Picture(subject, options).frame(count)


def centroids(sheet):
    return sheet.points[sheet.cells].mean(axis=1)


def area(sheet):
    return lengths(
        area_vectors(np.pad(sheet.points, ((0, 0), (0, 3 - sheet.points.shape[1]))), sheet.cells)
    ).sum()


@given(st.tuples(*[st.integers(-3, 3)] * 3).filter(any), st.floats(-1.5, 1.5))
def test_any_slice_stays_in_its_plane_and_outside_the_body(echoes, normal, height):
    normal = np.array(normal) / np.linalg.norm(normal)
    cut = frame_of(echoes[0], DRAG_SAMPLES, normal=normal, origin=height * normal).slice
    assert cut.points @ normal == pytest.approx(height, abs=1e-9) and np.isfinite(cut.values).all()
    near = centroids(cut)[lengths(centroids(cut)) < 1]
    assert np.isfinite(echoes[0].field(near)).all()


@pytest.mark.parametrize("count", [DRAG_SAMPLES, None])
def test_a_slice_reaches_right_up_to_a_thin_wall(count):
    cup = bnm.shapes.cup(0.5, 1.0, 0.03, size=0.25)
    solution = bnm.solve(bnm.Laplace(cup, side="exterior", boundary=bnm.Dirichlet(1)), tol=0.1, accuracy=None)
    cut = frame_of(solution, count, normal="y").slice
    hole = np.ptp(cut.points[:, 0]) * np.ptp(cut.points[:, 2]) - area(cut)
    assert hole == pytest.approx(0.03 * (2 + 0.94), rel=0.05)
    assert not np.iscomplexobj(cut.values)


def test_a_2d_field_fills_its_domain_with_the_right_values(ring):
    frame = frame_of(ring)
    assert area(frame.slice) == pytest.approx(3 * np.pi, rel=2e-3)
    assert frame.slice.values == pytest.approx(np.log2(lengths(frame.slice.points)), abs=5e-3)
    assert frame.scale.limits == pytest.approx((0, 1), abs=0.02)


@pytest.mark.parametrize("origin", [(0, 0, 9), (0, 0, -0.5)])
def test_a_plane_may_miss_the_room_or_lie_in_its_wall(origin):
    room = bnm.solve(bnm.Laplace(bnm.shapes.box(size=0.5), boundary=bnm.Dirichlet(2)), accuracy=None)
    frame = frame_of(room, normal="z", origin=origin)
    assert area(frame.slice) == pytest.approx(float(abs(origin[2]) < 1))
    assert (
        frame.slice.values == pytest.approx(2, rel=0.02) and frame.scale.limits[0] < 2 < frame.scale.limits[1]
    )


def test_the_field_is_drawn_inside_another_fluid(ball):
    wave = bnm.PlaneWave((1, 0, 0))
    frame = frame_of(
        bnm.solve(bnm.Helmholtz(ball, 60, boundary=bnm.Fluid(343, 1.25), incident=wave), accuracy=None),
        DRAG_SAMPLES,
    )
    assert frame.cutaway is not None and lengths(frame.slice.points).min() < 0.2
    assert abs(frame.slice.values) == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore:The sources are not symmetric")
@pytest.mark.parametrize("direction", [(1, 0, 0), (0, 0, 1)])
def test_a_mirror_image_has_its_own_field(direction):
    wave = bnm.PlaneWave(direction)
    half = bnm.load_mesh(bnm.shapes.box((1, 1, 0.5), 0.15, center=(0, 0, 0.25)), open_planes="z")
    body = frame_of(
        bnm.solve(bnm.Helmholtz(half, 100, incident=wave, symmetry="z"), accuracy=None), slice=False
    ).body
    whole = bnm.solve(bnm.Helmholtz(bnm.Mesh(body.points, body.cells), 100, incident=wave), accuracy=None)
    assert np.linalg.norm(body.values - whole.surface) < 0.04 * np.linalg.norm(whole.surface)


def test_a_piston_in_a_baffle_is_drawn():
    piston = bnm.Helmholtz(bnm.shapes.disc(0.1, 0.02), 1000, boundary=bnm.Velocity(1), symmetry="z")
    cut, k = frame_of(bnm.solve(piston, accuracy=None), DRAG_SAMPLES).slice, 2 * np.pi * 1000 / 343
    on_axis = lengths(cut.points[:, :2]) < 0.004
    z = abs(cut.points[on_axis, 2])
    exact = 2 * 1.21 * 343 * np.sin(k * (np.hypot(z, 0.1) - z) / 2)
    assert len(z) > 10 and abs(cut.values[on_axis]) == pytest.approx(exact, rel=0.02)


def test_the_balloon_is_the_far_field(echoes):
    balloon = frame_of(echoes[1], view="directivity", quantity="magnitude").body
    offsets = balloon.points - (echoes[1].mesh.points.min(axis=0) + echoes[1].mesh.points.max(axis=0)) / 2
    far = abs(echoes[1].far_field(offsets[::20]))
    assert lengths(offsets[::20]) / lengths(offsets).max() == pytest.approx(
        far / abs(balloon.values).max(), abs=0.02
    )


def test_a_miss_is_written_on_the_picture(echoes):
    assert "NOT CONVERGED" in frame_of(replace(echoes[0], converged=False), slice=False).caption


@given(
    st.lists(
        st.complex_numbers(max_magnitude=1e9, allow_subnormal=False).map(lambda z: np.round(z, 9)), min_size=1
    )
)
def test_bars_hold_their_values_and_diverge_about_zero(values):
    values = np.array(values, complex)
    for quantity in ("magnitude", "db", "real", "phase"):
        scale = scale_of(Variable("p", "Pa"), quantity, values, np.empty(0))
        (low, high), numbers = scale.limits, scale.numbers(values, 0.3)
        assert numbers.max() <= high + 1e-5 * (high - low) and len(set(scale.ticks)) == 5
        assert quantity in ("magnitude", "db") or low == -high


def test_a_wave_plays_forward():
    x = np.linspace(0, 1, 101)
    scale = scale_of(Variable("p", "Pa"), "real", wave := np.exp(2j * np.pi * x), np.empty(0))
    assert x[scale.numbers(wave, 0.25).argmax()] == 0.25


def test_a_mesh_shows_its_patches_and_marks_its_faults(ball):
    frame = frame_of(bnm.Mesh(ball.points, ball.cells, {"small": [3], "large\n": range(10)}))
    assert [meaning for _, meaning in frame.legend] == ["small", "large ", "in no patch"]
    assert frame.body.labels[2:5].tolist() == [1, 0, 1] and frame.body.labels[10] == -1
    scan = bnm.load_mesh(SAMPLES / "flawed_scan.stl", "mm")
    marks = frame_of(scan).marks
    assert len(marks) == 2 and all(m.points is f.points for m, f in zip(marks, scan.faults, strict=True))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"colour": "red"}, "no option 'colour'"),
        ({"view": "x"}, "'directivity'"),
        ({"quantity": "dB"}, "'db'"),
        ({"part": "incident"}, "'scattered'"),
        ({"slice": "x"}, "normal and origin"),
        ({"normal": (0, 0, 0)}, "zero"),
        ({"origin": (0, 0)}, "shape"),
        ({"limits": (2, 1)}, "lowest and the highest"),
        ({"frequency": -1}, "positive"),
        ({"points": np.zeros((3, 5))}, "transpose"),
    ],
)
def test_bad_options_are_refused(echoes, options, words):
    with pytest.raises(bnm.BnmError, match=words):
        bnm.plot(echoes, **options)


def test_what_cannot_be_shown_is_refused(ball, ring, echoes):
    for subject, options, words in (
        ([], {}, "Cannot draw"),
        ("run/", {}, "Cannot draw"),
        (ball, {"quantity": "db"}, "solve it first"),
        (ring, {"view": "polar"}, "Only sound"),
        (ring, {"quantity": "db"}, "'real'"),
        (ring, {"normal": "x"}, "own plane"),
        ([echoes[0], ring], {}, "one kind"),
    ):
        with pytest.raises(bnm.BnmError, match=words):
            bnm.plot(subject, **options)
