"""A loudspeaker's charts and its report."""

import base64
import re
from copy import copy
from html import unescape

import numpy as np
import pytest
from matplotlib.figure import Figure
from viewing.drawn import chart, curves, hatched, map_of

import bnm_bempp as bnm
from bnm_bempp.studies.loudspeaker.curves import Column, Run
from bnm_bempp.viewing.html import report
from bnm_bempp.viewing.picture import Picture
from bnm_bempp.viewing.subject import SpeakerSubject

WOOFER, PORT = "_<b>$\\woofer$", "port & co"
FREQUENCIES = [60, 125, 250, 500, 2500, 30_000]  # The mesh is too coarse for one, and hopeless for the last.
DRIVE = {WOOFER: 0.5, PORT: -2j}


@pytest.fixture(scope="module")
def speaker():
    box = bnm.shapes.box((0.1, 0.15, 0.1), size=0.05)
    mesh = bnm.Mesh(box.points, box.cells, {WOOFER: box.patches["xmax"], PORT: box.patches["zmax"]})
    woofer = bnm.Driver((1, 0, 0), re=6, le=4e-4, bl=7, mmd=0.013, cms=2e-4, rms=1, xmax=4e-3)
    drivers = {WOOFER: woofer, PORT: bnm.Velocity(0.01)}
    with pytest.warns(bnm.BnmWarning, match="1 of 6 frequencies failed"):
        return bnm.loudspeaker(
            bnm.Helmholtz(mesh, 60), FREQUENCIES, drivers, (1, 0, 0), (0, 0, 1), progress=False, accuracy=None
        )


def test_the_response_has_each_driver_and_their_sum(speaker):
    drawn = curves(chart(speaker, "response", distance=1.5, drive=DRIVE))
    point = speaker.origin + [1.5, 0, 0]
    for name, drive in (("Sum", DRIVE), (" " + WOOFER, {WOOFER: 0.5}), (PORT, {PORT: -2j})):
        assert drawn[name][:-1] == pytest.approx(speaker.spl(point, drive)[:, 0])
    assert np.isnan(curves(chart(speaker, "response", drive={WOOFER: 1}))[PORT]).all()


def test_impedance_and_excursion(speaker):
    impedance = speaker.electrical_impedance(WOOFER)
    assert chart(speaker, "impedance").lines[0].get_ydata()[:-1] == pytest.approx(abs(impedance))
    assert chart(speaker, "impedance", quantity="phase").lines[0].get_ydata()[-2] > 30  # The coil.
    millimetres = curves(chart(speaker, "excursion", drive=DRIVE))
    assert millimetres[PORT][:-1] == pytest.approx(20 / (2 * np.pi * speaker.frequencies))
    assert millimetres[f"Xmax of {WOOFER}"] == [4, 4]


@pytest.mark.parametrize(("plane", "quarter"), [(None, (0, 1, 0)), ("vertical", (0, 0, 1))])
def test_maps_and_polars_are_about_the_loudspeakers_axis(speaker, plane, quarter):
    far = abs(speaker.far_field([(1, 0, 0), quarter], DRIVE))
    expected = 20 * np.log10(far[:, 1] / far[:, 0])
    assert map_of(chart(speaker, "map", plane=plane, drive=DRIVE))[1][:-1, 270].data == pytest.approx(
        expected, abs=1e-3
    )
    octaves = curves(chart(speaker, "polar", plane=plane, drive=DRIVE, relative=True))
    assert list(octaves) == ["60 Hz", "125 Hz", "250 Hz", "500 Hz", "2,500 Hz, mesh too coarse"]
    assert [curve[270] for curve in octaves.values()] == pytest.approx(expected, abs=1e-3)


def test_another_axis_can_be_asked_for(speaker):
    index = curves(chart(speaker, "index", axis="z"))["Along +z"][:-1]
    assert index == pytest.approx(
        [speaker.solution(f).directivity((0, 0, 1))[0] for f in FREQUENCIES[:-1]], abs=0.02
    )


def test_a_scene_shows_the_mix(speaker):
    frame = Picture(speaker, {"frequency": 240, "drive": DRIVE, "slice": False}).frame()
    assert frame.body.values == pytest.approx(speaker.solution(250, DRIVE).surface)


@pytest.mark.parametrize(
    "view", ["map", "beamwidth", "index", "spinorama", "response", "impedance", "excursion"]
)
def test_every_chart_marks_what_cannot_be_trusted(speaker, view):
    missed = copy(speaker)
    missed.converged = speaker.frequencies != 125
    expected = {"FAILED": [30_000], "NOT CONVERGED": [125], "mesh too coarse": [2500]}
    assert hatched(chart(missed, view), FREQUENCIES) == expected


def test_a_balloon_has_its_cabinet_and_its_angles(speaker):
    frame = Picture(speaker, {"view": "directivity", "frequency": 500}).frame()
    cabinet = frame.scenery
    assert np.ptp(cabinet.points, axis=0) == pytest.approx([0.1, 0.15, 0.1]) and set(cabinet.labels) == {
        -1,
        0,
        1,
    }
    assert cabinet.points[:, 0].max() < frame.body.points[:, 0].min()
    places = {mark.text: mark.points[0] for mark in frame.marks}
    assert places["V 90°"][2] > frame.body.points[:, 2].max() and places["H 90°"][1] > 0 > places["H −90°"][1]


def report_charts(speaker, drive, **options):
    measured = report._measure(
        SpeakerSubject(speaker, drive), 2.0, **{"voltage": 2.83, "earlier": None} | options
    )
    found = {}
    for stem, draw in report._drawings(measured, 2.0):
        axes = Figure().add_subplot(projection="polar" if stem.startswith("polar") else None)
        found[stem] = axes, draw(axes)
    return found


def test_the_reports_charts_agree_with_the_files_and_name_the_filters(speaker, tmp_path):
    earlier = Run("$old", {Column("level_db"): np.array([[10, 100, 200], [70, 71, 72.0]])})
    drawn = report_charts(speaker, DRIVE, voltage=28.3, earlier=earlier)
    for stem, (_, heading) in drawn.items():
        assert (
            "without filters" if stem in ("drivers", "impedance") else "with the filters"
        ) in heading.lower()
    speaker.save_frd(tmp_path, distance=2, step=180)
    frd = np.loadtxt(tmp_path / "hor" / "port _ co 0.frd", comments="*")
    frd = frd[np.isin(frd[:, 0], FREQUENCIES)]
    assert curves(drawn["drivers"][0])[PORT][:-1] == pytest.approx(frd[:, 1], abs=1e-3)
    response = curves(drawn["response"][0])
    assert response["Sum"] == pytest.approx(curves(drawn["spinorama"][0])["On axis"], abs=1e-3, nan_ok=True)
    assert "2.83 V" in drawn["response"][1] and "Earlier: $old" in response
    assert drawn["response"][0].lines[-2].get_ydata() == pytest.approx([np.nan, 71, 72], nan_ok=True)
    millimetres = curves(drawn["excursion"][0])[" " + WOOFER][:-1]
    assert (
        millimetres == pytest.approx(1e4 * speaker.excursion(WOOFER, DRIVE))
        and "28.3 V" in drawn["excursion"][1]
    )
    alone = curves(report_charts(speaker, {PORT: 1})["phase"][0])["Sum"]
    assert set(frd[:, 2].round(2)) <= set(alone.round(2))


def test_the_report_stands_alone_and_keeps_names_as_text(speaker, tmp_path):
    options = {"notes": ["a <i> b"], "drive": DRIVE, "filters": {WOOFER: "<u>"}, "earlier": Run("<s>", {})}
    paths = report.write_report(speaker, tmp_path, title="<script>$body", distance=2, **options)
    page = paths[-1].read_text("utf-8")
    assert sorted(paths) == sorted(tmp_path.iterdir())
    assert [path.stem for path in paths[:-1]] == [stem for stem in report.PICTURES if stem != "air_speed"]
    sources = re.findall(r'(?:src|href)="(?:data:image/png;base64,)?([^"]*)"', page)
    assert [base64.b64decode(source) for source in sources] == [path.read_bytes() for path in paths[:-1]]
    assert not re.search("<(script|b|i|u|s)>", page)
    for text in ("<script>$body", "a <i> b", WOOFER, "no result at 30,000 Hz", "too coarse at 2,500 Hz"):
        assert text in unescape(page)
    rows = {row[0]: row[1:] for line in page.splitlines() if (row := re.findall("<td>(.*?)</td>", line))}
    spinorama = speaker.spinorama(DRIVE)
    assert float(rows["250 Hz"][3]) == pytest.approx(spinorama.sound_power[2], abs=0.051)
    assert rows["30,000 Hz"] == [""] * 7 + ["FAILED"] and rows["2,500 Hz"][-1] == "mesh too coarse"
    assert rows["port &amp; co: greatest excursion"] == [f"{20 / (2 * np.pi * 60):.3g} mm at 60 Hz", "With"]
    assert rows["Mmd"] == ["13 g", ""] and rows["Filter"] == ["&lt;u&gt;", ""]
    mean = 20 * np.log10(abs(speaker.response(DRIVE, distance=2)[1:4]) / 2**0.5 / 20e-6).mean()
    sensitivity = rows["Sensitivity at 2.83 V or the stated velocity and 1 m"]
    assert sensitivity == [f"{mean:.1f} dB, the mean from 125 Hz to 500 Hz", "With"]
    volts = 2.83 * 4e-3 / speaker.excursion(WOOFER, DRIVE)[:4].max()
    assert f"Xmax is reached with {volts:.3g} V" in page


def test_without_a_renderer_the_report_says_so(speaker, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise bnm.BnmError("There is no OpenGL renderer to draw with.")

    monkeypatch.setattr(report.Renderer, "stills", refuse)
    drawings = report._drawings
    monkeypatch.setattr(report, "_drawings", lambda *arguments: [next(drawings(*arguments))])
    for earlier in ("report.html", "balloon.png"):
        (tmp_path / earlier).write_text("Of another loudspeaker.")
    with pytest.warns(bnm.BnmWarning, match="no model or balloon"):
        report.write_report(speaker, tmp_path, title="Box")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["report.html", "response.png"]
    assert "balloon picture. There is no OpenGL" in (tmp_path / "report.html").read_text("utf-8")
