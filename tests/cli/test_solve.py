import csv
import json
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import gmsh
import meshio
import numpy as np
import pytest
import pyvista
import sofar
from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.cli.solve import run as running
from bnm_bempp.cli.solve.parsing import frequencies
from bnm_bempp.mesh.formats.write import write_mesh
from bnm_bempp.mesh.sizes import element_size
from bnm_bempp.studies.results import load_run
from bnm_bempp.viewing import save_plot as pictures

WAVE = "box.msh --frequency 100 --plane-wave 1,2,2"


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder that holds box.msh, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    write_mesh(bnm.shapes.box(size=0.25), Path("box.msh"))

    def run(line, picture=False, refined=False):
        line += "" if refined else " --as-meshed"
        with pytest.raises(SystemExit) as ended:
            main(["solve", *shlex.split(line), "--out", "run", "--quiet", *["--no-picture"] * (not picture)])
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    """A CAD file of the unit sphere."""
    path = tmp_path_factory.mktemp("cad") / "ball.brep"
    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addSphere(0, 0, 0, 1)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def table(name):
    return np.genfromtxt(f"run/{name}.csv", delimiter=",", names=True)


def values(rows):
    return rows["real"] + 1j * rows["imag"]


@pytest.mark.long
def test_the_head(shared_data, tmp_path):
    line = "--unit mm --frequency 4000 --plane-wave 1,2,2 --out run/"
    command = [sys.executable, "-c", "from bnm_bempp.cli.main import main; main()", "solve"]
    command += [shared_data / "meshes" / "head_mesh2hrtf.ply", *line.split()]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    run, reference = tmp_path / "run", np.load(shared_data / "reference" / "head_4000Hz_bempp.npz")
    assert ended.stdout == (run / "summary.txt").read_text() and "error estimate" in ended.stderr
    assert (run / "picture.png").read_bytes().startswith(b"\x89PNG") and "warning" not in ended.stderr
    solution, surface = bnm.load_solution(run / "solution.npz"), meshio.read(run / "surface.vtu").point_data
    far = solution.far_field(reference["directions"])
    for found, name, bound in ((values(surface), "surface", 0.015), (far, "far_field", 0.01)):
        assert np.linalg.norm(found - reference[name]) < bound * np.linalg.norm(reference[name])
    assert solution.neurons <= 2200 and f"{solution.neurons:,}" in ended.stdout
    rows = np.genfromtxt(run / "far_field.csv", delimiter=",", names=True)[::50]
    assert values(rows) == pytest.approx(
        solution.far_field([list(row) for row in rows[["x", "y", "z"]]]), rel=1e-3
    )


@pytest.mark.filterwarnings("always:.*field is nan")
def test_flags_mean_what_the_classes_do(solve):
    Path("z=foam.csv").write_text("f;re;im\n50;400;0\n150;600;-100,5\n")
    Path("mics.csv").write_text("z,y,x\n0,0,2000\n0,0,0\n")
    status, _, said = solve(
        "box.msh --frequency 100 --velocity xmax=1-2i --impedance zmin=z=foam.csv --rigid ymin --soft "
        "--neumann 4=3 --plane-wave -1,0,0=2j --point-source 0,3,0=50 "
        "--sound-speed 300 --density 2 --attenuation 0.1 "
        "--tol 0.003 --seed 4 --threads 1 --memory 8 --points mics.csv --points-unit mm --far-field 0,0,5"
    )
    boundary = {"xmax": bnm.Velocity(1 - 2j), "zmin": bnm.Impedance(500 - 50.25j), "ymax": bnm.Neumann(3)}
    problem = bnm.Helmholtz(
        bnm.load_mesh("box.msh"),
        100,
        boundary=boundary | dict.fromkeys(("xmin", "zmax"), bnm.Soft()),
        incident=[bnm.PlaneWave((-1, 0, 0), 2j), bnm.PointSource((0, 3, 0), 50)],
        **{"sound_speed": 300, "density": 2, "attenuation": 0.1},
    )
    expected, field = bnm.solve(problem, 0.003, seed=4, accuracy=None), table("field")
    assert status == 0 and "nan at 1 of the points, first at number 2" in said
    assert values(field)[0] == pytest.approx(expected.field([2, 0, 0])[0], rel=1e-4)
    assert field["spl_db"][0] == pytest.approx(expected.spl([2, 0, 0])[0], abs=1e-3)
    assert values(table("far_field")) == pytest.approx(expected.far_field([0, 0, 1])[0], rel=1e-4)
    assert table("patches")["power_w"][1] == pytest.approx(expected.radiated_power("xmax"), rel=1e-4)


def test_a_capacitance_a_baffle_a_fluid_and_a_room(solve):
    write_mesh(bnm.shapes.disc(1.0, 0.3, 3), Path("disc.msh"))
    assert solve("disc.msh --laplace --side exterior --dirichlet 1 --screen")[0] == 0
    assert abs(table("patches")["total_flux_real"]) == pytest.approx([8, 8], rel=0.03)
    curved = vtkDataSetSurfaceFilter()
    curved.SetInputData(pyvista.read("run/surface.vtu"))
    curved.SetNonlinearSubdivisionLevel(3)
    curved.Update()
    assert pyvista.wrap(curved.GetOutput()).area == pytest.approx(np.pi, rel=1e-3)

    assert solve("disc.msh --frequency 1 --velocity disc=1 --symmetry z --overwrite")[0] == 0
    assert table("far_field")["magnitude"] == pytest.approx(1.21 * np.pi, rel=1e-3)  # rho f S v
    assert table("far_field")["directivity_db"] == pytest.approx(0, abs=1e-3)

    Path("centre.txt").write_text("0 0 0")
    assert (
        solve("box.msh --frequency 30 --plane-wave 0,0,1 --fluid 343.1,1.21 --points centre.txt --overwrite")[
            0
        ]
        == 0
    )
    assert values(table("field")) == pytest.approx(1, abs=0.01)

    assert (
        solve("box.msh --frequency 2 --side interior --velocity xmin=1 --points centre.txt --overwrite")[0]
        == 0
    )
    assert values(table("field")) == pytest.approx(1.21j * 343**2 / (4 * np.pi), rel=0.01)
    assert not Path("run/far_field.csv").exists()


def test_faces_in_no_patch_take_the_general_condition_and_names_stay_text(solve):
    box, name = bnm.load_mesh("box.msh"), "=1+2, <b>"
    write_mesh(bnm.Mesh(box.points, box.cells, {name: box.patches["xmax"], "all": [0]}), Path("one.msh"))
    assert solve(f"one.msh --laplace --dirichlet '{name}=5' --neumann 0")[0] == 0
    assert load_run("run")[0].surface == pytest.approx(5, rel=0.01)
    assert [row[0] for row in csv.reader(Path("run/patches.csv").read_text().splitlines())][1] == "'" + name


def test_a_sweep_and_what_may_replace_its_results(solve):
    Path("mics.csv").write_text("2,0,0\n")
    line = "box.msh --velocity xmax=1 --points mics.csv --frequency"
    assert solve(f"{line} 50:150:3", picture=True)[0] == 0 and Path("run/picture.png").exists()
    reader, solutions = pyvista.get_reader("run/surface.pvd"), load_run("run")
    reader.set_active_time_value(100)
    assert reader.time_values == [50, 100, 150] and np.array_equal(
        reader.read()[0]["imag"], solutions[1].surface.imag
    )
    assert values(table("field")) == pytest.approx([solution.field([2, 0, 0])[0] for solution in solutions])
    assert solve(f"{line} 50,100,150")[0] == 0
    for other, message in (
        ("50,75", "--resume"),
        ("50", "--overwrite"),
        ("50:150:3 --soft xmin", "its conditions"),
    ):
        status, _, said = solve(f"{line} {other}")
        assert status == 2 and message in said and len(table("field")) == 3
    assert solve(f"{line} 50,75 --resume")[0] == 0 and table("field")["frequency_hz"].tolist() == [50, 75]
    assert solve(f"{line} 60 --overwrite")[0] == 0 and [own.frequency for own in load_run("run")] == [60]


@pytest.mark.filterwarnings("always:.*frequencies failed", "always:.*did not converge")
def test_a_failed_frequency_or_a_missed_tolerance_keeps_the_results(solve):
    status, printed, said = solve(f"{WAVE} --frequency 5000")
    assert status == 1 and "FAILED at 1 frequency, 5000 Hz" in printed and "converged" not in printed
    assert said.count("warning") == 1
    assert json.loads(Path("run/summary.json").read_text())["failures"][0]["frequency"] == 5000
    assert set(table("far_field")["frequency_hz"]) == {100}
    status, printed, said = solve(f"{WAVE} --neurons 4 --activation tanh --overwrite")
    assert status == 1 and "NOT converged" in printed and "did not converge" in said
    assert load_run("run")[0].neurons == 4


@pytest.mark.filterwarnings("always:.*there is no picture")
def test_a_failure_in_drawing_only_warns(solve, monkeypatch):
    def fail(*arguments):
        raise RuntimeError("no renderer")

    monkeypatch.setattr(pictures, "save_picture", fail)
    status, _, said = solve(WAVE, picture=True)
    assert status == 0 and "no renderer" in said and load_run("run")[0].converged


def test_backscatter_and_hrtfs(solve):
    assert solve("box.msh --frequency 80,100 --backscatter zx:90")[0] == 0
    expected = bnm.backscatter(
        bnm.Helmholtz(bnm.load_mesh("box.msh"), 100), [[0, 0, 1], [1, 0, 0]], accuracy=None
    )
    assert table("backscatter")["target_strength_db"][4:6] == pytest.approx(
        20 * np.log10(abs(expected)), abs=0.05
    )
    assert "its sources" in solve("box.msh --frequency 80,100 --backscatter xy:90")[2]
    line = "box.msh --frequency 25:125:5 --hrtf sphere:90 --distance 3 --left-ear ymax --right-ear ymin"
    assert solve(f"{line} --overwrite")[::2] == (0, "")
    pulses = sofar.read_sofa("run/hrir.sofa")
    left, right = abs(pulses.Data_IR[2]).argmax(axis=1)
    assert pulses.SourcePosition[2] == pytest.approx([90, 0, 3]) and left < right
    assert Path("run/hrtf.sofa").exists() and not Path("run/backscatter.csv").exists()


def test_cad_as_meshed_is_meshed_for_the_highest_frequency(solve, ball):
    frequency = 343 / (6 * element_size(bnm.load_mesh(ball, order=2)))
    assert solve(f"'{ball}' --frequency 100,{frequency} --plane-wave 0,0,1 --tol 0.1")[::2] == (0, "")
    assert element_size(load_run("run")[0].mesh) == pytest.approx(343 / frequency / 10, rel=0.1)


def test_the_mesh_error_and_an_accuracy(solve, ball):
    assert solve(f"{WAVE} --mesh-error")[0] == 0
    (entry,) = json.loads(Path("run/summary.json").read_text())["results"]
    assert entry["mesh_error"] == load_run("run")[0].mesh_error > 0
    status, _, _ = solve(f"'{ball}' --laplace --dirichlet 1 --side exterior --overwrite", refined=True)
    solution = load_run("run")[0]
    assert status == 0 and solution.mesh_error <= 0.02 and solution.flux == pytest.approx(-1, rel=0.05)


def test_frequencies():
    assert frequencies(("100:400:4", "50,100", "1:100:3:log")) == [1, 10, 50, 100, 200, 300, 400]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.ply --frequency 1 --plane-wave 0,0,1", "absent.ply"),
        ("box.msh --plane-wave 0,0,1", "no frequency"),
        ("box.msh --frequency 100", "no source"),
        ("box.msh --frequency 100 --velocity woofer=1", "no patch 'woofer'; the mesh has 'xmin'"),
        ("box.msh --frequency 100 --velocity xmin", "no number and no file"),
        ("box.msh --frequency 100 --velocity xmin=1 --soft 1", "two conditions"),
        ("box.msh --frequency 100 --point-source 0,0,0", "inside the body"),
        ("box.msh --frequency 100 --plane-wave 0,0,0", "direction is zero"),
        ("box.msh --frequency 100 --plane-wave 1,2", "give 3 numbers"),
        ("box.msh --frequency 100 --hrtf xy", "--left-ear"),
        ("box.msh --frequency 9000 --plane-wave 0,0,1", "elements a wavelength"),
        (f"{WAVE} --frequency -5", "positive"),
        (f"{WAVE} --frequency 1,000", "write a thousand as 1000"),
        (f"{WAVE} --frequency 100:200", "FIRST:LAST:COUNT"),
        (f"{WAVE} --frequency 100:200:1000000", "at most 20,000 frequencies"),
        (f"{WAVE} --frequency 1:2:15000 --frequency 3:4:15000", "at most 20,000 frequencies"),
        (f"{WAVE} --impedance -5", "add energy"),
        (f"{WAVE} --symmetry x", "crosses its symmetry plane"),
        (f"{WAVE} --backscatter xy", "do not go together"),
        (f"{WAVE} --far-field xy:0", "give a step"),
        (f"{WAVE} --points absent.csv", "Cannot read"),
        (f"{WAVE} --memory 0.001", "GB of memory"),
        (f"{WAVE} --tol 2", "below 1"),
        (f"{WAVE} --accuracy 0.01", "do not go together"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_nothing(solve, line, message):
    status, printed, said = solve(line)
    assert (status, printed, said.count("\n")) == (2, "", 1) and message in said
    assert not list(Path("run").glob("*"))


def test_a_scheduler_that_does_not_answer_is_refused(solve, monkeypatch):
    monkeypatch.setattr(running, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        status, _, said = solve(f"{WAVE} --scheduler tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert status == 2 and "No Dask scheduler answers" in said


def test_results_and_inputs_are_not_replaced_unasked(solve):
    assert solve(WAVE)[0] == 0
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    assert "--overwrite" in solve(WAVE)[2]
    assert "is an input" in solve(f"{WAVE} --far-field run/far_field.csv --overwrite")[2]
    assert "inside the body" in solve(f"{WAVE} --point-source 0,0,0 --overwrite")[2]
    assert before == {path: path.read_bytes() for path in Path("run").iterdir()}


def test_points_without_a_unit_beside_a_mesh_with_one_are_refused(solve):
    Path("mics.csv").write_text("2,0,0\n")
    status, _, said = solve(f"{WAVE} --unit cm --points mics.csv")
    assert status == 2 and "--points-unit m or --points-unit cm" in said
    assert solve(f"{WAVE} --unit cm --points mics.csv --points-unit cm")[0] == 0
    assert table("field")["x_m"] == 0.02


@pytest.mark.parametrize(("flag", "reference"), [("", 1e-6), ("--reference-pressure 2e-5", 2e-5)])
def test_levels_in_water_are_re_one_micropascal_unless_told_otherwise(solve, flag, reference):
    assert solve(f"box.msh --frequency 100 --velocity 1 --sound-speed 1480 --density 1000 {flag}")[0] == 0
    rows = table("far_field")
    assert rows["spl_at_1m_db"] == pytest.approx(20 * np.log10(rows["magnitude"] / np.sqrt(2) / reference))


@pytest.mark.parametrize("flag", ["", "--order 1"])
def test_a_highest_frequency_that_cannot_fit_is_refused_at_once(solve, ball, flag):
    status, _, said = solve(
        f"'{ball}' --frequency 100,20000 --plane-wave 0,0,1 --memory 4 {flag}", refined=True
    )
    assert status == 2 and "wavelengths across" in said and not Path("run").exists()


@pytest.mark.filterwarnings("always:.*did not converge")
def test_points_meet_tol_and_have_their_errors_beside_them(solve):
    write_mesh(bnm.shapes.circle(1.0, 0.15, 2), Path("circle.msh"))
    Path("mics.csv").write_text("x,y\n-1.1,0\n2,0\n")
    command = "circle.msh --frequency 400 --soft --point-source 1.5,0 --points mics.csv --overwrite"
    assert solve(command)[0] == 0
    field = table("field")
    assert field.dtype.names[-4:] == ("spl_db", "error", "under_error", "spl_reference_pa")
    exact = bnm.Helmholtz(
        bnm.load_mesh("circle.msh"), 400, boundary=bnm.Soft(), incident=bnm.PointSource((1.5, 0))
    )
    assert values(field) == pytest.approx(
        bnm.solve(exact, 1e-8, accuracy=None).field([[-1.1, 0], [2, 0]]), rel=1e-2
    )
    assert (field["error"] < 1e-2 * field["magnitude"]).all()
    assert not any(field["under_error"]) and not any(table("far_field")["under_error"])
    solve(command + " --neurons 10")
    assert table("field")["under_error"][0] == 1
