"""`bnm solve` from a result file to levels; and its ducts, impulse responses, walls and media."""

import csv
import json
import shlex
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.io import wavfile
from support import halved, octant

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.mesh.formats.write import write_mesh


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0, picture=False):
        with pytest.raises(SystemExit) as ended:
            main(
                [
                    "solve",
                    *shlex.split(line),
                    "--out",
                    "run",
                    "--quiet",
                    "--overwrite",
                    *["--no-picture"] * (not picture),
                ]
            )
        printed, said = capsys.readouterr()
        assert ended.value.code == status, said
        return printed + said

    return run


def rows(name, **wanted):
    with open(f"run/{name}.csv", encoding="utf-8") as file:
        return [
            row for row in csv.DictReader(file) if all(row[key] == value for key, value in wanted.items())
        ]


def column(name, key, **wanted):
    return np.array([float(row[key]) for row in rows(name, **wanted)])


def write_ball(name, arrays):
    """A unit sphere in millimetres."""
    ball = octant(5, "")
    meshio.write(
        name,
        meshio.Mesh(
            1000 * ball.points,
            {"triangle": ball.cells},
            {key: make(ball.points) for key, make in arrays.items()},
        ),
    )


def dipole_efficiency(frequencies):
    size = 2 * np.pi * np.asarray(frequencies) / 343
    return size**4 / (4 + size**4)


@pytest.mark.long
def test_a_response_becomes_power_bands_contributions_and_a_picture(solve, monkeypatch):
    monkeypatch.setattr("bnm_bempp.viewing.save_plot.save_picture", lambda *arguments: None)
    write_ball("ball.vtu", {f"velocity {f} Hz": lambda points: 0 * points + [0, 0, 2] for f in (60, 66, 100)})
    write_mesh(halved(octant(4, "")), Path("air.msh"))
    Path("mics.csv").write_text("x,y,z\n0,0,3\n")
    assert "seems to be in mm" in solve("air.msh --vibration ball.vtu", 2)
    printed = solve(
        "air.msh --vibration ball.vtu --vibration-unit mm --points mics.csv --vectors", picture=True
    )

    efficiencies = dipole_efficiency([60, 66, 100])
    powers = efficiencies * 1.21 * 343 / 2 * 4 * np.pi / 3 * 0.002**2
    assert column("power", "efficiency") == pytest.approx(efficiencies, rel=0.03)
    assert column("power", "power_w") == pytest.approx(powers, rel=0.03)
    assert [row["band_hz"] for row in rows("bands", of="power")] == ["63", "100", ""]
    assert column("bands", "level_db", of="power")[0] == pytest.approx(
        10 * np.log10(powers[:2].sum() / 1e-12), abs=0.1
    )
    weighted = 10 * np.log10(powers @ 10 ** (-np.array([27.05, 25.44, 19.14]) / 10) / 1e-12)
    total = json.loads(Path("run/summary.json").read_text())["levels_dba"]["power"]
    assert total == pytest.approx(weighted, abs=0.15) and f"power       {total:.1f} dB(A)" in printed
    assert column("contributions", "share") == pytest.approx([0.5] * 6, abs=0.01)
    assert column("contributions", "real").reshape(3, 2).sum(axis=1) == pytest.approx(column("field", "real"))
    assert column("field", "intensity_z") == pytest.approx(3 * powers / (4 * np.pi * 3**2), rel=0.03)
    assert Path("run/sources.png").stat().st_size > 20_000


@pytest.mark.long
def test_the_modes_of_a_result_file_on_its_own_surface_give_efficiencies(solve):
    write_ball("ball.vtu", {"mode 1": lambda points: 0 * points + [0, 0, 1], "mode 2": lambda points: points})
    line = "ball.vtu --unit mm --vibration ball.vtu"
    assert "--vibration-frequencies" in solve(line, 2)
    solve(f"{line} --vibration-frequencies 80,70")
    assert column("efficiency", "mode_hz") == pytest.approx([80, 70, 80, 70])
    assert column("efficiency", "efficiency", mode="1") == pytest.approx(
        dipole_efficiency([70, 80]), rel=0.03
    )


def test_a_straight_duct_loses_what_its_medium_takes(solve):
    box = bnm.shapes.box((0.5, 0.05, 0.05), 0.05)
    write_mesh(box, Path("duct.msh"))
    Path("loss.csv").write_text("frequency,attenuation [Np/m]\n100,1\n300,3\n")
    solve("duct.msh --frequency 200 --inlet xmin --outlet xmax --attenuation loss.csv")
    assert column("transmission_loss", "transmission_loss_db") == pytest.approx([8.686], abs=0.1)


@pytest.mark.long
def test_impulse_responses_are_written_on_one_scale(solve):
    write_mesh(bnm.shapes.disc(0.05, 0.05), Path("disc.msh"))
    Path("mics.csv").write_text("x,y,z\n0,0,1\n0,0,2\n")
    line = "disc.msh --half-space z --velocity 1 --points mics.csv --as-meshed --impulse-response 8000"
    assert "evenly spaced" in solve(f"{line} --frequency 50:800:16:log", 2)
    solve(f"{line} --frequency 40:800:20")
    (rate, near), (_, far) = (wavfile.read(f"run/impulse_{number}.wav") for number in (1, 2))
    assert (rate, len(near)) == (8000, 200) and abs(near).max() == pytest.approx(0.9)
    assert far.argmax() - near.argmax() == pytest.approx(
        8000 / 343, abs=1
    ) and far.max() / near.max() == pytest.approx(0.5, rel=0.03)
    pressure = np.fft.rfft(near)[5] * column("impulse", "full_scale_pa")[0]
    assert abs(pressure) == pytest.approx(column("field", "magnitude", frequency_hz="200")[0], rel=0.02)


@pytest.mark.parametrize(
    ("flags", "boundary", "more"),
    [
        (
            "--absorption left=alpha.csv --boundary-layer",
            {"left": bnm.Absorption(0.3), "right": bnm.BoundaryLayer()},
            {},
        ),
        ("--boundary-layer right=2e-3,1,1.2", {"right": bnm.BoundaryLayer(2e-3, 1, 1.2)}, {}),
        (
            "--transfer-impedance left=300 --screen",
            {"left": bnm.Screen(bnm.TransferImpedance(300)), "right": bnm.Screen(bnm.Rigid())},
            {},
        ),
        (
            "--porous-fluid 5000 --half-space x=-1 --half-space y=-1,soft",
            bnm.PorousFluid(5000),
            {"half_space": [bnm.HalfSpace("x", -1), bnm.HalfSpace("y", -1, bnm.Soft())]},
        ),
        ("--fluid 300-20j,2 --density 1.2+0.1j", bnm.Fluid(300 - 20j, 2), {"density": 1.2 + 0.1j}),
    ],
)
def test_walls_media_and_planes_are_those_of_python(solve, flags, boundary, more):
    write_mesh(halved(bnm.shapes.circle(0.3, 0.1)), Path("circle.msh"))
    Path("alpha.csv").write_text("frequency,alpha\n100,0.2\n300,0.4\n")
    solve(f"circle.msh --frequency 200 --point-source 1,0.5 --as-meshed {flags}")
    problem = bnm.Helmholtz(
        bnm.load_mesh("circle.msh"), 200, boundary=boundary, incident=bnm.PointSource((1, 0.5)), **more
    )
    assert bnm.load_solution("run/solution.npz").surface == pytest.approx(
        bnm.solve(problem, accuracy=None).surface
    )


def test_transducers_and_arrays_are_those_of_python(solve):
    write_mesh(octant(2, ""), Path("ball.msh"))
    Path("array.csv").write_text("x [cm],y [cm],z [cm]\n300,0,0\n0,300,0\n")
    sources = (
        "--piston-source 0,0,4:0,0,-1:0.5=2 --bowl-source -5,0,0:1,0,0:1,3,0.2 --point-source array.csv=9j"
    )
    solve(f"ball.msh --frequency 20 --as-meshed --far-field 1,0,0 {sources}")
    incident = [
        bnm.PistonSource((0, 0, 4), (0, 0, -1), 0.5, 2),
        bnm.BowlSource((-5, 0, 0), (1, 0, 0), 1, 3, hole_radius=0.2),
        bnm.PointSource([(3, 0, 0), (0, 3, 0)], 9j),
    ]
    exact = bnm.solve(bnm.Helmholtz(bnm.load_mesh("ball.msh"), 20, incident=incident), accuracy=None).surface
    assert bnm.load_solution("run/solution.npz").surface == pytest.approx(exact, rel=1e-3)
    assert "X,Y,Z:X,Y,Z:RADIUS." in solve("ball.msh --frequency 20 --piston-source 0,0,4:0.5", 2)
