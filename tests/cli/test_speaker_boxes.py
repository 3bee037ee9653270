"""Boxes in `bnm speaker`: those of a few numbers, and those in the model with their walls and damping."""

import csv
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from cabinets import revolved

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.cli.speaker.damping import Lining
from bnm_bempp.cli.speaker.model import mounted, placed
from bnm_bempp.cli.speaker.settings import read_settings
from bnm_bempp.physics.problems import conditions_of
from bnm_bempp.studies.jobs import Job
from bnm_bempp.studies.loudspeaker.curves import Column, read_run
from bnm_bempp.viewing.html import report

HEAD = 'band = [40, 80]\nper_octave = 1\nsymmetry = "xy"\ndistance = "far"\n'
MOTOR = 're = 6\nbl = 7\nmmd = "12 g"\ncms = "1 mm/N"\nrms = 1\n'
LUMPED = f"""{HEAD}axis = "z"
[boxes.main]
volume = "20 L"
[drivers.cone]
{MOTOR}box = "main"
[ports."=vent"]
faces = "mouth"
box = "main"
length = "150 mm"
"""
MESHED = f"{HEAD}[drivers.cone]\n{MOTOR}thin = true\n"
RADIATOR = '[passive_radiators.mouth]\nbox = "main"\nfs = 30\nqms = 5\nvas = "1 L"\nsd = "20 cm2"\n'

CONE = [(0, 0), (0.06, 0)]
GROOVE = [(0.06, 0), (0.08, 0), (0.08, -0.006), (0.081, -0.006), (0.081, 0), (0.14, 0)]
OUTSIDE = [(0.06, 0), (0.14, 0), (0.14, -0.4), (0.025, -0.4)]
INSIDE = [(0.12, -0.25), (0.12, -0.02), (0.06, -0.02), (0.06, 0)]
CLOSED = revolved(0.2, 2, cone=CONE, outside=OUTSIDE, mouth=[(0.025, -0.4), (0, -0.4)])
VENTED = revolved(
    0.2,
    2,
    cone=CONE,
    outside=[*GROOVE, *OUTSIDE[2:]],
    tube=[(0.025, -0.4), (0.025, -0.25)],
    back=[(0.025, -0.25), (0.12, -0.25)],
    inside=INSIDE,
)
SEALED = revolved(0.2, 2, cone=CONE, outside=[*OUTSIDE[:3], (0, -0.4)], inside=[(0, -0.25), *INSIDE])


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "write_report", lambda *_, **__: [])


def settings_of(text):
    Path("drivers.toml").write_text(text)
    return read_settings(Path("drivers.toml"))


def speaker(mesh, text, *flags):
    lines = [f"v {x} {y} {z}" for x, y, z in mesh.points]
    for name, cells in mesh.patches.items():
        lines += [f"g {name}", *(f"f {a} {b} {c}" for a, b, c in mesh.cells[cells] + 1)]
    Path("box.obj").write_text("\n".join(lines))
    Path("drivers.toml").write_text(text)
    with pytest.raises(SystemExit) as ended:
        main(["speaker", "box.obj", "drivers.toml", "--out", "run", "--quiet", "--as-meshed", *flags])
    return ended.value.code


def conditions(mesh, text):
    """The kinds of condition on each patch."""
    listed, index = conditions_of(placed(settings_of(text), mesh)[0])
    return {name: {type(listed[i].sides()[0]) for i in index[cells]} for name, cells in mesh.patches.items()}


def test_a_vented_box_and_other_values_without_a_solve(monkeypatch):
    assert speaker(CLOSED, LUMPED) == 0
    box = bnm.Box(0.02)
    woofer = bnm.Driver((0, 0, 1), re=6, bl=7, mmd=0.012, cms=1e-3, rms=1, back_volume=box)
    drivers = {"cone": woofer, "mouth": bnm.Port((0, 0, -1), 0.15, box)}
    problem = bnm.Helmholtz(CLOSED, 40, symmetry="xy")
    expected = bnm.loudspeaker(problem, [40, 62.5, 80], drivers, progress=False, accuracy=None)
    found = read_run(Path("run")).curves
    assert found[Column("air_speed_m_s", "=vent")][1] == pytest.approx(expected.air_speed("mouth"), rel=1e-2)
    assert found[Column("level_db")][1] == pytest.approx(
        np.loadtxt("run/frd/hor/cone 0.frd", comments="*")[:, 1]
    )
    assert found[Column("phase_deg")][1] == pytest.approx(-np.angle(expected.response(), deg=True), abs=0.5)
    assert not any(
        name[0] == "=" for name in next(csv.reader(Path("run/response.csv").read_text().splitlines()))
    )

    monkeypatch.setattr(Job, "at", lambda *_, **__: pytest.fail("solved again"))
    compared = []
    monkeypatch.setattr(report, "write_report", lambda *_, earlier, **__: compared.append(earlier))
    with_radiator = LUMPED.partition("[ports")[0].replace("20 L", "10 L") + RADIATOR
    assert speaker(CLOSED, with_radiator, "--compare", "run") == 0
    assert compared[0].curves.keys() == found.keys()
    assert Column("excursion_mm", "mouth") in read_run(Path("run")).curves


def test_the_keys_become_the_parts():
    text = LUMPED.replace('"20 L"', '"20 L"\nleakage_q = inf') + 'diameter = "2 in"\nflanged = true\n'
    radiator = (
        '[passive_radiators.drone]\nbox = "main"\nmmd = "50 g"\nadded_mass = "10 g"\ncms = 1e-3\nrms = 1\n'
    )
    cone, port, drone = (part.source for part in settings_of(text + radiator + 'xmax = "8 mm"').parts)
    assert (
        cone.back_volume is port.back_volume is drone.back_volume and port.back_volume.leakage_q == math.inf
    )
    assert (port.length, port.area, port.flanged) == (0.15, pytest.approx(np.pi * 0.0254**2), True)
    assert (drone.mmd, drone.xmax) == pytest.approx((0.06, 0.008))


def test_a_port_in_a_side_follows_its_face():
    _, (_, port) = mounted(
        settings_of(LUMPED.replace('symmetry = "xy"', "").replace("cone", "zmax").replace("mouth", "xmin")),
        bnm.shapes.box((0.1, 0.1, 0.1), size=0.1),
    )
    assert port.source.axis == (-1, 0, 0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LUMPED.replace('volume = "20 L"', "volume = 20"), 'boxes.main.volume: .*"20 L"'),
        (LUMPED.replace('volume = "20 L"', "ql = 7"), "boxes.main.ql: .*'leakage_q'"),
        (LUMPED.replace("boxes.main", "box.main"), r"box: .*\[boxes.NAME\]"),
        (LUMPED.replace("boxes.main", "boxes"), r"boxes.volume: .*\[boxes.NAME\]"),
        (LUMPED.replace('box = "main"\nlength', 'box = "mian"\nlength'), "vent.box: .*did you mean 'main'"),
        (LUMPED.replace('box = "main"\n[ports', "[ports"), "boxes.main: no driver works"),
        (LUMPED.replace("rms = 1", 'rms = 1\nback_volume = "9 L"'), "cone.back_volume: .*keep either"),
        (LUMPED.replace('"150 mm"', "150"), 'vent.length: .*"150 mm"'),
        (LUMPED.replace("length", "tuning"), "vent.tuning: .*follows from"),
        (LUMPED + 'gain = "-3 dB"', "vent.gain: .*only the air"),
        (LUMPED + 'diameter = "100 mm"', "vent: .*area or diameter of 0.00785"),
        (LUMPED.replace('"=vent"', "cone"), "ports.cone: another part"),
        (LUMPED + RADIATOR, "mouth.faces: 'mouth' shares faces"),
        (LUMPED + RADIATOR.replace('box = "main"\n', ""), "mouth: no air lies behind"),
        (LUMPED + "[linings.outside]\nabsorption = 0.99", "outside.absorption: .*0.951"),
        (LUMPED + '[linings.outside]\nthickness = "25 mm"', "outside: .*lacks flow_resistivity"),
        (LUMPED + "[linings.outside]\nthickness = 0.02\nflow_resistivity = 10", '"10 kPa s/m2"'),
        (LUMPED + '[stuffing.wool]\nflow_resistivity = 5000\nbehind = "cone"', "wool.behind: .*thin = true"),
        ('floor = "z = -1 m"\nwall = "z = -2 m"\n' + LUMPED, "wall: .*right angles"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_slip_is_named(text, words, capsys):
    assert speaker(CLOSED, text) == 2 and not Path("run").exists()
    assert re.search(words, capsys.readouterr().err)


def test_only_the_walls_of_enclosed_air_have_losses():
    lossy, rigid = {bnm.BoundaryLayer}, {bnm.Rigid}
    assert conditions(VENTED, MESHED) == dict.fromkeys(("tube", "back", "inside"), lossy) | dict.fromkeys(
        ("cone", "outside"), rigid
    )
    assert conditions(SEALED, MESHED)["inside"] == lossy
    assert conditions(VENTED, "wall_losses = false\n" + MESHED)["tube"] == rigid
    assert conditions(VENTED, "density = 1000\nsound_speed = 1480\n" + MESHED)["tube"] == rigid
    assert conditions(CLOSED, LUMPED)["outside"] == rigid
    thin = revolved(0.2, 2, cone=CONE, shell=[*OUTSIDE, (0.025, -0.25)])
    assert conditions(thin, 'thin = "shell"\n' + MESHED)["shell"] == lossy
    board = revolved(0.2, 2, cone=CONE, board=[(0.06, 0), (0.2, 0), (0.2, -0.1)])
    assert conditions(board, 'thin = "board"\n' + MESHED)["board"] == rigid


def test_linings_take_their_walls():
    Path("foam.csv").write_text("frequency,real\n125,0.1\n4000,0.9\n")
    text = '[linings.back]\nflow_resistivity = "10 kPa s/m2"\nthickness = "25 mm"\n'
    text += '[linings.foam]\nfaces = "inside"\nabsorption = "foam.csv"\n'
    found = conditions(VENTED, MESHED + text)
    assert (found["back"], found["inside"], found["tube"]) == (
        {Lining},
        {bnm.Absorption},
        {bnm.BoundaryLayer},
    )
    assert settings_of(MESHED + text).damping[1].condition.alpha.at(40) == 0.1


@pytest.mark.parametrize("frequency", [40, 700, 2900])
def test_a_lining_takes_the_place_of_air(frequency):
    """It reflects as the layer does, but from a face that is nearer by its thickness."""
    lining, layer = (
        kind(3000, 0.05).impedance(frequency, 1.21, 343) / 415.03 for kind in (Lining, bnm.Porous)
    )
    there_and_back = np.exp(2j * (2 * np.pi * frequency / 343) * 0.05)
    assert (lining - 1) / (lining + 1) * there_and_back == pytest.approx((layer - 1) / (layer + 1))


@pytest.mark.long
def test_a_meshed_box_with_a_radiator_is_the_lumped_one():
    text = (
        MESHED.replace("[40, 80]", "[40, 60]")
        + '[passive_radiators.drone]\nmmd = "50 g"\ncms = 1e-3\nrms = 1\n'
    )
    outside = [*OUTSIDE[:3], (0.06, -0.4)]
    drone = [(0.06, -0.4), (0, -0.4)]
    hollow = revolved(0.2, 2, cone=CONE, walls=[*outside, (0.06, -0.25), *INSIDE], drone=drone)
    assert speaker(hollow, text + "thin = true") == 0
    meshed = read_run(Path("run")).curves[Column("level_db")]
    box = f'box = "b"\n[boxes.b]\nvolume = {np.pi * (0.12**2 * 0.23 + 0.06**2 * 0.17)}\nleakage_q = inf'
    closed = revolved(0.2, 2, cone=CONE, walls=outside, drone=drone)
    assert speaker(closed, text.replace("thin = true", 'box = "b"') + box, "--overwrite") == 0
    assert read_run(Path("run")).curves[Column("level_db")] == pytest.approx(meshed, abs=0.3)


@pytest.mark.long
def test_stuffing_softens_and_damps_a_sealed_box():
    text = MESHED.replace("[40, 80]", "[40, 60]")
    assert speaker(SEALED, text + '[stuffing.wool]\nbehind = "cone"\nflow_resistivity = 2000') == 0
    f, ohms, degrees = np.loadtxt("run/frd/cone.zma", comments="*").T
    wool = bnm.PorousFluid(2000).properties(f)
    modulus = wool["density"].at(f) * wool["sound_speed"].at(f) ** 2
    s = -2j * np.pi * f
    area, volume = np.pi * 0.06**2, np.pi * (0.12**2 * 0.23 + 0.06**2 * 0.02)
    inside = 49 / (ohms * np.exp(-1j * np.radians(degrees)) - 6) - (1 + s * (0.012 + 5e-4) + 1 / (s * 1e-3))
    moved = area * 0.06 * wool["density"].at(f)  # About a radius of the wool moves with the cone.
    assert inside == pytest.approx(modulus * area**2 / (s * volume) + s * moved, rel=0.15)


def test_a_folder_that_was_begun_with_rigid_walls_goes_on_with_them(monkeypatch, capsys):
    text = MESHED.replace("[40, 80]", "[40, 60]")
    assert speaker(SEALED, "wall_losses = false\n" + text) == 0
    monkeypatch.setattr(Job, "at", lambda *_, **__: pytest.fail("solved again"))
    assert speaker(SEALED, text) == 2 and "wall_losses" in capsys.readouterr().err

    manifest = json.loads(Path("run/speaker.json").read_text())
    del manifest["identity"]["linings, stuffing or wall_losses"]
    Path("run/speaker.json").write_text(json.dumps(manifest))
    Path("run/bands/0Hz.npz").unlink()  # It names the manifest that it was written under.
    assert speaker(SEALED, text) == 0
    assert speaker(SEALED, "wall_losses = true\n" + text) == 2


def test_a_corner_has_three_keys():
    settings = settings_of(
        'baffle = "z"\nfloor = "x = -1 m"\nwall = ["y = -2 m"]\n[drivers.cone]\nvelocity = 1'
    )
    problem, _ = placed(settings, bnm.merge(bnm.shapes.disc(0.05, size=0.05), names=["cone"]))
    assert [(own.axis, own.at) for own in problem.half_space] == [("x", -1), ("y", -2), ("z", 0)]
    assert settings.up == (1, 0, 0)
