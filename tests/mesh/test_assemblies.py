"""Junctions, nested solids and shared faces come through loading whole."""

import numpy as np
import pytest
from mesh.bodies import area, cube, joined, kinds, loaded, mended, unwelded, volume

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry.lagrange import reverse
from bnm_bempp.mesh.geometry.topology import parts, sides_of

pytestmark = pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")

PI, JUNCTION, OPEN_JUNCTION = np.pi, {"non-manifold edge"}, {"non-manifold edge", "hole"}


def nested(occ):
    for radius in (1, 0.7, 0.4):
        occ.addSphere(0, 0, 0, radius)


def hollow_and_filled(occ):
    occ.cut([(3, occ.addSphere(0, 0, 0, 1))], [(3, occ.addSphere(0, 0, 0, 0.5))], removeTool=False)


def touching(occ):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.addBox(1, 0.2, 0.2, 0.5, 0.5, 0.5)


def overlapping(occ):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.addBox(0.75, 0.2, 0.2, 0.5, 0.5, 0.5)


def divided(occ):
    occ.addSphere(0, 0, 0, 1)
    occ.addDisk(0, 0, 0, 1, 1)


def finned(occ):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.addRectangle(1, 0.2, 0.5, 0.5, 0.5)


def plugged(occ):
    occ.addCylinder(0, 0, 0, 0, 0, 0.5, 0.5)
    occ.extrude([(1, occ.addCircle(0, 0, 0.5, 0.5))], 0, 0, 1)


def baffled(occ):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.addRectangle(0.2, 0.2, 0.5, 0.5, 0.5)


SPHERES = {"solid1": 4 * PI, "solid2": 1.96 * PI, "solid3": 0.64 * PI}
# The faults that only say where junctions and free edges are, and the area of each patch.
MODELS = {
    nested: (set(), SPHERES | {"solid1|solid2": 1.96 * PI, "solid2|solid3": 0.64 * PI}),
    hollow_and_filled: (set(), {"solid1": 4 * PI, "solid2": PI, "solid1|solid2": PI}),
    touching: (JUNCTION, {"solid1": 5.75, "solid2": 1.25, "solid1|solid2": 0.25}),
    overlapping: (JUNCTION, {"solid1": 5.75, "solid2": 0.75, "solid1|solid2": 0.75}),
    divided: (JUNCTION, {"solid1": 4 * PI, "loose": PI}),
    finned: (OPEN_JUNCTION, {"solid1": 6, "loose": 0.25}),
    plugged: (OPEN_JUNCTION, {"solid1": PI, "loose": PI}),
    baffled: ({"hole"}, {"solid1": 6, "loose": 0.25}),
}


def saved(gmsh, build, path):
    build(gmsh.model.occ)
    gmsh.model.occ.synchronize()
    gmsh.write(str(path))
    return path


def areas(mesh):
    return {name: area(mesh, name) for name in mesh.patches}


@pytest.mark.parametrize("suffix", ["brep", "step"])
@pytest.mark.parametrize("build", MODELS)
def test_cad_keeps_its_inner_and_loose_faces(gmsh, tmp_path, build, suffix):
    path, unit = saved(gmsh, build, tmp_path / f"model.{suffix}"), 1e-3 if suffix == "step" else 1
    mesh = bnm.load_mesh(path, size=0.3 * unit, order=2, inner_faces=True)
    faults, expected = MODELS[build]
    assert kinds(mesh) == faults
    assert areas(mesh) == pytest.approx({name: own * unit**2 for name, own in expected.items()}, rel=5e-3)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("build", [touching, divided, finned, plugged])
def test_junctions_survive_mending(gmsh, tmp_path, build, order):
    path = saved(gmsh, build, tmp_path / "model.brep")
    mesh = bnm.load_mesh(path, size=0.4, order=order, inner_faces=True)
    again = bnm.Mesh(mesh.points, mesh.cells, mesh.patches)
    assert (again.cells == mesh.cells).all() and kinds(again) == MODELS[build][0]
    points, cells = unwelded(mesh.points, mesh.cells)
    soup = mended(points + np.random.default_rng(0).normal(0, 1e-8, points.shape), cells)
    assert soup.cells.shape == mesh.cells.shape and len(soup.points) == len(mesh.points)
    assert kinds(soup) == kinds(mesh)


@pytest.mark.parametrize("build", [finned, plugged])
def test_a_loose_face_is_imprinted_by_default_and_its_body_faces_outward(gmsh, tmp_path, build):
    path = saved(gmsh, build, tmp_path / "model.brep")
    assert kinds(bnm.load_mesh(path, size=0.3)) == OPEN_JUNCTION
    mesh = bnm.load_mesh(path, size=0.3, inner_faces=True)
    inside_out = bnm.Mesh(mesh.points, reverse(mesh.cells, 3))
    body = mesh.patches["solid1"]
    assert (inside_out.cells[body] == mesh.cells[body]).all()


@pytest.mark.parametrize(
    "build, lost", [(nested, "2 solids"), (hollow_and_filled, "1 solid"), (divided, "1 loose face")]
)
def test_dropping_what_is_nested_warns(gmsh, tmp_path, build, lost):
    with pytest.warns(bnm.BnmWarning, match=f"{lost}; give inner_faces=True"):
        mesh = bnm.load_mesh(saved(gmsh, build, tmp_path / "model.brep"), size=0.4, order=2)
    assert volume(mesh) == pytest.approx(4 / 3 * PI, rel=2e-3)


SCRIPT = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {0.25, 0.25, 0.25, 0.5, 0.5, 0.5}; Box(3) = {1, 0, 0, 1, 1, 1};
BooleanFragments{Volume{1, 2, 3}; Delete;}{}
Physical Volume("brain") = {2}; Physical Volume("neck") = {3}; Physical Volume("skull") = {4};
"""


@pytest.mark.parametrize("suffix", ["geo", "msh"])
def test_a_volume_mesh_keeps_the_faces_between_its_groups(gmsh, tmp_path, suffix):
    (tmp_path / "head.geo").write_text(SCRIPT)
    gmsh.open(str(tmp_path / "head.geo"))
    gmsh.model.mesh.generate(3)
    gmsh.write(str(tmp_path / "head.msh"))
    path = tmp_path / f"head.{suffix}"
    mesh = bnm.load_mesh(path, run_script=True, inner_faces=True)
    assert kinds(mesh) == JUNCTION
    assert areas(mesh) == pytest.approx(
        {"skull": 5, "neck": 5, "brain": 1.5, "brain|skull": 1.5, "neck|skull": 1}
    )
    with pytest.warns(bnm.BnmWarning, match="'brain'.*inner_faces=True"):
        assert area(bnm.load_mesh(path, run_script=True)) == pytest.approx(10)


def test_a_script_that_names_only_faces_warns_of_nested_ones(tmp_path):
    path = tmp_path / "head.geo"
    path.write_text(SCRIPT.split("Physical")[0] + 'Physical Surface("inner") = Boundary{Volume{2};};\n')
    with pytest.warns(bnm.BnmWarning, match="nested within"):
        bnm.load_mesh(path, run_script=True)
    assert area(bnm.load_mesh(path, run_script=True, inner_faces=True), "inner") == pytest.approx(1.5)


def test_a_face_stored_once_for_each_body_is_kept_once():
    mesh = mended(*joined(cube(), cube(at=(1, 0, 0))))
    assert len(mesh.cells) == 22 and kinds(mesh) == JUNCTION


def test_a_small_wall_between_junctions_is_no_stray(gmsh, tmp_path):
    def build(occ):
        occ.addBox(0, 0, 0, 1, 1, 1)
        occ.addBox(1, 0.5, 0.5, 0.02, 0.02, 0.02)

    cad = bnm.load_mesh(saved(gmsh, build, tmp_path / "model.brep"), size=0.5, inner_faces=True)
    mesh = loaded(bnm.Mesh(cad.points, cad.cells), drop_strays=True)
    assert len(mesh.cells) == len(cad.cells) and kinds(mesh) == JUNCTION


def test_junctions_of_curves_survive_mending():
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 2.0]])
    cells = np.array([[0, 1], [1, 2], [2, 3], [3, 0], [0, 2], [2, 4]])
    points, cells = unwelded(points, cells)
    mesh = mended(points + np.random.default_rng(0).normal(0, 1e-9, points.shape), cells)
    assert len(mesh.points) == 5 and len(mesh.cells) == 6 and parts(mesh).max() == 3
    assert kinds(mesh) == {"non-manifold point", "hole"} and len(sides_of(mesh).rim) == 1


def test_step_solids_name_their_faces(gmsh, tmp_path):
    path = saved(gmsh, nested, tmp_path / "head.step")
    text = path.read_text()
    for name in ("skin", "skull", "brain"):
        text = text.replace("MANIFOLD_SOLID_BREP(''", f"MANIFOLD_SOLID_BREP('{name}'", 1)
    path.write_text(text)
    patches = bnm.load_mesh(path, inner_faces=True).patches
    assert set(patches) == {"skin", "skull", "brain", "skin|skull", "brain|skull"}
    assert patches["skull"].tolist() == patches["skin|skull"].tolist()
