"""Polars, maps and curves of plain solutions, against the formulas of a dipole and of a baffled source."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from viewing.drawn import chart, curves, hatched, map_of

import bnm_bempp as bnm
from bnm_bempp.cli.view import command
from bnm_bempp.studies.results import MemoryResults
from bnm_bempp.studies.sweep import Sweep
from bnm_bempp.viewing.picture import Picture
from bnm_bempp.viewing.subject import FAILED, quality_of

RADIUS, CENTRE = 0.1, np.array([0.0, 0.3, 0.0])


@pytest.fixture(scope="module")
def shaking():
    """A sphere off the origin that oscillates along x. Its pressure goes as the cosine from there."""
    sphere = bnm.shapes.sphere(RADIUS, size=0.04).moved(CENTRE)
    return bnm.Helmholtz(sphere, 100, boundary=bnm.Velocity(lambda points, normals: 0.01 * normals[:, 0]))


@pytest.fixture(scope="module")
def dipole(shaking):
    return list(bnm.sweep(shaking, [100, 200, 400, 800], progress=False, interpolate=False, accuracy=None))


@pytest.mark.parametrize(
    "options",
    [{}, {"plane": "horizontal"}, {"plane": "vertical", "distance": 0.5}, {"normal": "y"}, {"axis": "-x"}],
)
def test_a_dipoles_polar_is_a_cosine_about_its_own_axis(dipole, options):
    line = chart(dipole[1], "polar", relative=True, quantity="real", **options).lines[0]
    assert line.get_ydata() == pytest.approx(np.cos(line.get_xdata()), abs=0.02)


@pytest.mark.parametrize(("plane", "quarter"), [("horizontal", (0, 1, 0)), ("vertical", (0, 0.0, 1))])
def test_a_polar_is_taken_where_it_was_asked_for(dipole, plane, quarter):
    origin, axis = np.array([0.1, 0.1, 0.2]), np.array([1, 0, 0])
    axes = chart(dipole, "polar", frequency=390, axis=axis, up="z", plane=plane, distance=1, origin=origin)
    turns, levels = axes.lines[0].get_data()
    expected = dipole[2].spl(origin + np.outer(np.cos(turns), axis) + np.outer(np.sin(turns), quarter))
    assert levels == pytest.approx(expected.clip(axes.get_rmin())) and "at 1 m" in axes.get_xlabel()


def test_the_far_fields_phase_is_about_the_origin(dipole):
    turns, phases = chart(dipole[3], "polar", normal="z", origin=CENTRE, quantity="phase").lines[0].get_data()
    assert np.ptp(phases[abs(turns) < 1]) < 2


def test_a_maps_contours_lie_at_the_cosines_angles(dipole):
    axes = chart(dipole, "map", plane="vertical", relative=False)
    assert map_of(axes)[1].data[:, 180] == pytest.approx(
        [one.spl([1e4, 0, 0])[0] + 80 for one in dipole], abs=0.05
    )
    contours = axes.collections[1]
    assert list(contours.levels) == [-12, -6, -3]
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        assert abs(np.cos(np.radians(path.vertices[:, 1]))) == pytest.approx(10 ** (level / 20), abs=0.02)


def test_a_map_against_a_tilted_axis_rises_above_zero(dipole):
    levels = map_of(chart(dipole, "map", axis=(1, 3**0.5, 0), relative=True))[1].data
    assert levels[:, 180] == pytest.approx(0) and levels.max(axis=1) == pytest.approx(6.02, abs=0.2)


def test_a_dipoles_beamwidth_and_indices(dipole):
    widths = curves(chart(dipole, "beamwidth"))
    assert len(widths) == 2 and np.array(list(widths.values())) == pytest.approx(120, abs=1.5)
    assert curves(chart(dipole, "index"))["Along +x"] == pytest.approx(4.77, abs=0.1)
    axes = chart(dipole, "spinorama")
    axes.figure.draw_without_rendering()
    drawn, right = curves(axes), axes.child_axes[0]
    assert drawn["On axis"] == pytest.approx([s.spl(CENTRE + [2, 0, 0])[0] + 6.02 for s in dipole], abs=0.02)
    read = np.interp(drawn["Sound power index"], axes.get_ylim(), right.get_ylim())
    assert read == pytest.approx(3.98, abs=0.1)  # CTA-2034's, against the listening window.


@pytest.mark.parametrize("view", ["map", "beamwidth", "index", "spinorama", "response"])
def test_every_chart_over_frequency_marks_what_cannot_be_trusted(shaking, dipole, view):
    store, coarse = MemoryResults(), bnm.solve(replace(shaking, frequency=2500), accuracy=None)
    for one in (dipole[0], replace(dipole[1], converged=False), dipole[3], coarse):
        store.put(one.frequency, one, [])
    axes = chart(Sweep([2500, 100, 200, 400, 800], {400: "No memory."}, store), view)
    marked = hatched(axes, [100, 200, 400, 800, 2500])
    assert marked == {"FAILED": [400], "NOT CONVERGED": [200], "mesh too coarse": [2500]}
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert all(fault in legend and f"1 of 5 {fault}" in axes.get_title() for fault in marked)
    drawn = map_of(axes)[1].filled(np.nan)[:, 180] if view == "map" else axes.lines[0].get_ydata()
    assert np.isnan(drawn).tolist() == [False, False, True, False, False]
    if view == "map":
        crossed = np.concatenate([path.vertices[:, 0] for path in axes.collections[1].get_paths()])
        assert not ((crossed > 201) & (crossed < 799)).any()
        polar = chart(Sweep([400, 2500], {400: ""}, store), "polar", frequency=410)
        assert "400 Hz FAILED" in polar.get_title() and "mesh too coarse" in polar.get_title()
        assert "mesh too coarse" in Picture(coarse, {"view": "directivity"}).frame().caption
    assert not hatched(chart(dipole, view), [100, 200, 400, 800])


@given(st.lists(st.tuples(st.integers(1, 99), st.booleans()), min_size=1, unique_by=lambda pair: pair[0]))
def test_results_keep_their_frequencies_among_failures(pairs):
    solved = np.array([100.0] + [f for f, failed in pairs if not failed])
    failures = [f for f, failed in pairs if failed]
    quality = quality_of(solved, solved > 0, solved > 0, failures)
    expected = np.where(np.isin(quality.frequencies, failures), np.nan, quality.frequencies)
    assert np.array_equal(quality.with_gaps(solved), expected, equal_nan=True)
    assert sum(end - start for start, end in quality.runs(FAILED)) == len(failures)


def test_nothing_is_drawn_behind_a_half_space():
    plate = bnm.shapes.box((0.04, 0.04, 0.01), size=0.02).moved((0, 0, 0.005))
    problem = bnm.Helmholtz(plate, 50, boundary={"zmax": bnm.Velocity(1)}, half_space=bnm.HalfSpace("z"))
    sweep = bnm.sweep(problem, [50, 100], progress=False, accuracy=None)
    for distance in (None, 1):
        axes = chart(sweep, "map", plane="vertical", distance=distance, origin=(0, 0, 0))
        assert (map_of(axes)[1].mask == (abs(np.arange(-180, 181)) > 90)).all() and axes.get_ylim() == (
            -90,
            90,
        )
    assert curves(chart(sweep, "index"))["Along +z"] == pytest.approx(3.01, abs=0.05)
    picture = Picture(sweep, {"view": "directivity", "distance": 1, "origin": (0, 0, 0.5)})
    offsets = picture.frame().body.points - picture.frames.centre
    assert (offsets[:, 2] / np.linalg.norm(offsets, axis=1)).min() == pytest.approx(-0.5)
    with pytest.raises(bnm.BnmError, match="behind"):
        chart(sweep, "map", axis="-z", relative=True)


def test_a_2d_problem_takes_an_axis_and_a_distance():
    moving = bnm.Velocity(lambda points, normals: normals[:, 1])
    sweep = bnm.sweep(
        bnm.Helmholtz(bnm.shapes.circle(0.1, 0.02), 50, boundary=moving),
        [50, 100],
        progress=False,
        accuracy=None,
    )
    for options in ({}, {"axis": "-y", "distance": 2, "origin": (0, 0)}):
        line = chart(sweep, "polar", relative=True, quantity="real", **options).lines[0]
        assert line.get_ydata() == pytest.approx(np.cos(line.get_xdata()), abs=0.01)
    assert chart(sweep, "beamwidth").lines[0].get_ydata() == pytest.approx(120, abs=1)
    assert "0° is +x, 90° is +y" in chart(sweep, "map").get_title()


def test_a_balloon_at_a_distance_and_against_the_axis(dipole):
    picture = Picture(dipole[0], {"view": "directivity", "distance": 0.3, "relative": True})
    balloon = picture.frame().body
    offsets = balloon.points - picture.frames.centre
    assert balloon.values == pytest.approx(offsets[:, 0] / np.linalg.norm(offsets, axis=1), abs=0.02)


@pytest.mark.parametrize(
    ("view", "options", "words"),
    [
        ("map", {"plane": "diagonal"}, "'horizontal'"),
        ("map", {"plane": "vertical", "normal": "x"}, "one of them"),
        ("map", {"axis": (0, 0, 0)}, "axis is zero"),
        ("map", {"axis": "x", "up": "-x"}, "along the axis"),
        ("map", {"distance": -1}, "positive"),
        ("map", {"distance": 0.05}, "inside the body"),
        ("map", {"relative": "yes"}, "True"),
        ("map", {"drive": {"a": 1}}, "Only a loudspeaker"),
        ("impedance", {}, "Only a loudspeaker"),
        ("index", {"distance": 1}, "far field"),
        ("beamwidth", {"quantity": "phase"}, "levels"),
    ],
)
def test_bad_options_are_refused(dipole, view, options, words):
    with pytest.raises(bnm.BnmError, match=words):
        chart(dipole, view, **options)


def test_the_command_passes_its_flags_and_a_runs_failures(shaking, tmp_path, monkeypatch):
    bnm.sweep(shaking, [100, 400], out=tmp_path, progress=False, accuracy=None)
    (tmp_path / "summary.json").write_text(json.dumps({"failures": [{"frequency": 200, "cause": "Memory."}]}))
    figures, draw = [], Figure.add_subplot
    monkeypatch.setattr(
        Figure, "add_subplot", lambda self, **more: figures.append(self) or draw(self, **more)
    )
    flags = [
        "--view",
        "map",
        "--axis",
        "-x",
        "--up",
        "y",
        "--plane",
        "vertical",
        "--distance",
        "2",
        "--absolute",
    ]
    CliRunner().invoke(
        command, [str(tmp_path), "--out", str(tmp_path / "a.png"), *flags], catch_exceptions=False
    )
    axes, bar = figures[0].axes
    assert "0° is −x, 90° is +y" in axes.get_title() and "at 2 m, level (dB SPL" in bar.get_ylabel()
    assert hatched(axes, [100, 200, 400]) == {"FAILED": [200]}
