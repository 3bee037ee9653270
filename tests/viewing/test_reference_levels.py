"""Every table, picture and page names the reference of its levels."""

import meshio
import numpy as np
import pytest

import bnm_bempp as bnm
from bnm_bempp.export.tables import TableRequest, export_solutions

MEDIA = {"20 µPa": (343, 1.21, 20e-6), "1 µPa": (1480, 1000, 1e-6)}


@pytest.fixture(scope="module", params=MEDIA)
def pulsing(request):
    """A pulsating sphere, the name of its reference, and its exact level at 1 m."""
    speed, density, reference = MEDIA[request.param]
    ball, k = bnm.shapes.sphere(0.05, size=0.05, order=2), 2 * np.pi * 500 / speed
    problem = bnm.Helmholtz(ball, 500, sound_speed=speed, density=density, boundary=bnm.Velocity(1e-3))
    pressure = density * speed * 1e-3 * k * 0.05**2 / np.hypot(1, k * 0.05)
    return bnm.solve(problem), request.param, 20 * np.log10(pressure / np.sqrt(2) / reference)


def test_a_chart_draws_and_names_the_level_of_its_medium(pulsing):
    solution, name, level = pulsing
    axes = bnm.plot([solution], view="response", points=[(1, 0, 0)], show=False)
    assert f"dB SPL re {name}" in axes.get_ylabel()
    assert axes.lines[0].get_ydata()[0] == pytest.approx(level, abs=0.1)


def test_a_spinorama_does_too(pulsing):
    solution, name, level = pulsing
    axes = bnm.plot([solution], view="spinorama", axis="x", show=False)
    assert f"dB SPL re {name}" in axes.get_ylabel()
    assert axes.lines[0].get_ydata()[0] == pytest.approx(level, abs=0.1)


def test_a_page_names_it_on_the_bar_and_in_the_probe(pulsing, browser, tmp_path):
    solution, name, level = pulsing
    bnm.save_plot(solution, tmp_path / "page.html", quantity="db")
    page = browser.new_page()
    page.goto((tmp_path / "page.html").as_uri())
    page.get_by_text(f"level (dB SPL re {name})").wait_for()
    page.fill("#point", "1, 0, 0")
    page.press("#point", "Enter")
    reading = page.get_by_text(f"dB SPL re {name}, phase").inner_text()
    page.close()
    assert float(reading.split(", ")[1].split()[0]) == pytest.approx(level, abs=0.1)


def test_tables_and_surface_files_hold_their_reference(pulsing, tmp_path):
    solution, name, level = pulsing
    reference, ahead = MEDIA[name][2], np.array([[1.0, 0, 0]])
    export_solutions(tmp_path, solution, TableRequest(ahead, ahead, reference))
    for file, column in (("field.csv", "spl_db"), ("far_field.csv", "spl_at_1m_db")):
        table = np.genfromtxt(tmp_path / file, delimiter=",", names=True)
        assert table["spl_reference_pa"] == reference and table[column] == pytest.approx(level, abs=0.1)
    assert (meshio.read(tmp_path / "surface.vtu").point_data["spl_reference_pa"] == reference).all()


def test_a_power_that_is_refused_is_nan_in_its_table(pulsing, tmp_path, monkeypatch):
    def refuse(solution, patch):
        raise bnm.BnmError("It is under its own error.")

    monkeypatch.setattr(bnm.Solution, "radiated_power", refuse)
    with pytest.warns(bnm.BnmWarning, match="is nan.*under its own error"):
        export_solutions(tmp_path, pulsing[0], TableRequest(None, None, 1.0))
    table = np.genfromtxt(tmp_path / "patches.csv", delimiter=",", names=True)
    assert np.isnan(table["power_w"]).all() and (table["impedance_real_pa_s_per_m"] > 0).all()
