"""The flags of half spaces, two-sided screens, porous layers and nested fluids."""

import json
import shlex
from pathlib import Path

import gmsh
import numpy as np
import pytest

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.cli.solve.problem import boundary_of
from bnm_bempp.mesh.formats.write import write_mesh

WAVE = "ball.msh --frequency 100 --plane-wave 1,2,-2"
SCREEN = "dome.msh --frequency 100 --plane-wave 1,2,-2"
POINTS = np.array([[0.1, 0.2, 1.5], [1.0, 0.3, 0.2], [0.0, 0.3, -2.0]])


def part(mesh, kept, name):
    used, cells = np.unique(mesh.cells[kept], return_inverse=True)
    return bnm.Mesh(mesh.points[used], cells.reshape(kept.sum(), -1), {name: np.arange(kept.sum())})


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command beside a ball, a box without a floor (dome) and one without a lid (pit)."""
    monkeypatch.chdir(tmp_path)
    box = bnm.shapes.box(size=0.25)
    box = bnm.Mesh(box.points - (box.points.min(axis=0) + box.points.max(axis=0)) / 2, box.cells)
    heights = box.points[box.cells, 2].mean(axis=1)
    write_mesh(bnm.shapes.sphere(0.3, size=0.15, order=2), Path("ball.msh"))
    write_mesh(part(box, heights > -0.499, "wall"), Path("dome.msh"))
    write_mesh(part(box, heights < 0.499, "wall"), Path("pit.msh"))
    np.savetxt("points.csv", POINTS, delimiter=",")

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(line + " --as-meshed" if line.startswith("solve") else line))
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def solve(command):
    return lambda line: command(f"solve {line} --out run --quiet --no-picture")


def succeeded(status, _, said):
    """The screen's rim is coarse, and the command may say so."""
    return status == 0 and all("the field is singular at edges" in line for line in said.splitlines())


def table(name):
    return np.atleast_1d(np.genfromtxt(f"run/{name}.csv", delimiter=",", names=True))


def values(rows):
    return rows["real"] + 1j * rows["imag"]


def directions(rows):
    return np.column_stack([rows[axis] for axis in "xyz"])


def assert_same_far_field(file, **problem):
    rows = table("far_field")
    solution = bnm.solve(bnm.Helmholtz(bnm.load_mesh(file), 100, **problem), accuracy=None)
    expected = solution.far_field(directions(rows))
    assert np.abs(values(rows) - expected).max() < 1e-3 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("file", "text", "at", "condition"),
    [
        ("ball.msh", "z=-0.4", -0.4, bnm.Rigid()),
        ("ball.msh", "Z=-0.4,soft", -0.4, bnm.Soft()),
        ("dome.msh", "z=-0.5,rigid", -0.5, bnm.Rigid()),
        ("pit.msh", "z=0.5", 0.5, bnm.Rigid()),
    ],
)
def test_a_half_space(solve, file, text, at, condition):
    assert solve(f"{file} --frequency 100 --point-source 0,0.2,2 --half-space {text}")[::2] == (0, "")
    rows = table("far_field")
    assert rows["z"].min() == 0 and len(rows) == 2 * 91 + 180 * (condition == bnm.Rigid())
    assert_same_far_field(
        file, incident=bnm.PointSource((0, 0.2, 2)), half_space=bnm.HalfSpace("z", at, condition)
    )


@pytest.mark.filterwarnings("always:.*leaves out 1 direction", "always:.*field is nan")
def test_what_lies_behind_the_plane(solve):
    status, _, said = solve(
        f"{WAVE} --half-space z=-0.4 --points points.csv --far-field 0,0,1 --far-field 0,1,-1"
    )
    assert status == 0 and "leaves out 1 direction" in said and "nan at 1 of the points" in said
    assert np.isnan(table("field")["real"]).tolist() == [False, False, True] and len(table("far_field")) == 1


def test_a_radiating_recess_has_its_tables_and_its_picture(command):
    line = "solve pit.msh --frequency 100 --velocity 1 --half-space z=0.5 --out run --quiet"
    assert command(line)[::2] == (0, "")
    assert np.isfinite(table("far_field")["directivity_db"]).all() and (table("patches")["power_w"] > 0).all()
    assert Path("run/picture.png").exists()


def test_backscatter_over_a_floor(solve):
    assert solve("ball.msh --frequency 100 --half-space z=-0.4 --backscatter zx:45")[::2] == (0, "")
    rows = table("backscatter")
    assert len(rows) == 5 and rows["z"].max() == 0
    wave, floor = directions(rows)[1], bnm.HalfSpace("z", -0.4)
    problem = bnm.Helmholtz(bnm.load_mesh("ball.msh"), 100, incident=bnm.PlaneWave(wave), half_space=floor)
    assert values(rows)[1] == pytest.approx(bnm.solve(problem, accuracy=None).far_field([-wave])[0], rel=0.02)


@pytest.mark.parametrize(
    ("line", "other"),
    [
        (f"{WAVE} --half-space z=-0.4", "--half-space z=-0.5"),
        (f"{WAVE} --half-space z=-0.4", "--half-space z=-0.4,soft"),
        (f"{WAVE} --porous 5000,0.05", "--porous wall=5000,0.1"),
        (f"{SCREEN} --screen-back impedance:400", "--screen-back wall=impedance:500"),
    ],
)
def test_a_sweep_resumes_only_the_same_assembly(solve, line, other):
    line = line.replace("ball.msh", "dome.msh --screen") if "porous" in line else line
    for _ in range(2):
        assert succeeded(*solve(f"{line} --frequency 120"))
    status, _, said = solve(f"{line} --frequency 120 {other}")
    assert status == 2 and "--overwrite" in said


def test_a_changed_table_on_the_back_of_a_screen_is_noticed(solve):
    line = f"{SCREEN} --frequency 120 --screen-back impedance:z.csv"
    Path("z.csv").write_text("frequency,real,imag\n50,400,0\n200,400,0\n")
    assert succeeded(*solve(line))
    Path("z.csv").write_text("frequency,real,imag\n50,900,0\n200,900,0\n")
    assert solve(line)[0] == 2


@pytest.mark.parametrize(
    ("flags", "screen"),
    [
        ("--screen --impedance 400", (bnm.Impedance(400),)),
        ("--porous wall=5000,0.1 --screen-back wall=rigid", (bnm.Porous(5000, 0.1), bnm.Rigid())),
        ("--screen wall --screen-back porous:5000,0.1", (bnm.Rigid(), bnm.Porous(5000, 0.1))),
    ],
)
def test_two_sided_screens(solve, flags, screen):
    assert succeeded(*solve(f"{SCREEN} {flags}"))
    assert_same_far_field("dome.msh", boundary=bnm.Screen(*screen), incident=bnm.PlaneWave((1, 2, -2)))


def test_a_back_without_a_patch_goes_to_the_screens_that_have_no_other():
    mesh, lossy = bnm.shapes.box(size=0.5), bnm.Impedance(400)
    first, second = list(mesh.patches)[:2]
    boundary = boundary_of(mesh, [], (first,), [("", lossy), (second, bnm.Soft())])[1]
    assert boundary == {first: bnm.Screen(bnm.Rigid(), lossy), second: bnm.Screen(bnm.Rigid(), bnm.Soft())}


@pytest.mark.parametrize("more", ["", "--frequency 50:90:5"])
@pytest.mark.filterwarnings("always:.*Miki's model")
def test_a_porous_layer_outside_its_range_warns_once(solve, more):
    status, _, said = solve(f"{WAVE} --porous 20000,0.05 {more}")
    assert status == 0 and said.count("Miki's model") == 1


def test_nested_fluids(solve):
    outer, inner = (bnm.shapes.sphere(radius, size=radius / 2, order=2) for radius in (0.4, 0.2))
    shells = [part(m, np.ones(len(m.cells), bool), name) for m, name in ((outer, "skin"), (inner, "core"))]
    write_mesh(bnm.merge(*shells), Path("nested.msh"))
    line = "nested.msh --frequency 100 --plane-wave 1,2,2 --fluid skin=500,3 --fluid core=200,0.5"
    assert solve(line)[::2] == (0, "")
    boundary = {"skin": bnm.Fluid(500, 3), "core": bnm.Fluid(200, 0.5)}
    assert_same_far_field("nested.msh", boundary=boundary, incident=bnm.PlaneWave((1, 2, 2)))


def cad(path, build):
    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(path)
    finally:
        gmsh.finalize()


def test_inner_faces(command):
    cad("two.brep", lambda occ: [occ.addBox(x, 0, 0, 1, 1, 1) for x in (0, 1)])
    for flag, area in (("", 10), ("--inner-faces", 11)):
        assert json.loads(command(f"check two.brep --size 0.5 --json {flag}")[1])["area"] == pytest.approx(
            area
        )


def test_cad_is_graded_on_a_floor_and_resumes(solve):
    cad("box.brep", lambda occ: occ.addBox(0, 0, -0.4, 0.5, 0.5, 0.5))
    line = "box.brep --frequency 50,60 --plane-wave 1,2,-2 --half-space z=-0.4"
    for _ in range(2):
        status, output, said = solve(line)
        assert (status, said) == (0, "") and "of order 2" in output


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("dome.msh", 1),
        ("dome.msh --half-space z=-0.5", 0),
        ("dome.msh --half-space z=-0.6", 1),
        ("dome.msh --screen wall", 0),
        ("pit.msh --half-space z=0.5", 0),
        ("ball.msh --half-space z=0", 1),
        ("ball.msh --fluid 1480,1000", 0),
        ("ball.msh --screen nothing", 2),
    ],
)
def test_check_accepts_what_solve_would(command, line, status):
    found, output, _ = command(f"check {line}")
    assert found == status and ("what to do" in output) == (status == 1)


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--half-space w=0", "z=-0.4,soft"),
        ("--half-space z=", "z=-0.4,soft"),
        ("--half-space z=nan", "z=-0.4,soft"),
        ("--half-space z=0,impedance", "--porous"),
        ("--half-space z=0", "z"),
        ("--half-space z=-1 --far-field 0,0,-1", "z >= 0"),
        ("--porous 10000", "PATCH=10000,0.05"),
        ("--porous 10000,-1", "thickness"),
        ("--screen-back fluid:1480,1000", "PATCH=impedance:400"),
        ("--screen-back impedance:none.csv", "PATCH=impedance:VALUE"),
        ("--screen-back porous:1", "PATCH=porous:10000,0.05"),
        ("--screen-back rigid --screen-back soft", "two conditions by --screen-back"),
    ],
)
def test_refusals(solve, flags, cure):
    status, _, said = solve(f"{WAVE} {flags}")
    assert status == 2 and cure in said and said.count("\n") == 1


def test_a_refusal_names_the_flags_of_its_cures(solve):
    status, _, said = solve(SCREEN)
    assert status == 2 and "--screen" in said


def test_a_half_space_is_for_sound(solve):
    status, _, said = solve("ball.msh --laplace --dirichlet 1 --half-space z=-1")
    assert status == 2 and "--laplace and --half-space" in said
