"""What Gmsh's groups, domains and partitions mean, in the formats that it writes."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from mesh.bodies import area, loaded

import bnm_bempp as bnm
from bnm_bempp.cli.check import command
from bnm_bempp.mesh.patches import patch_cells

pytestmark = pytest.mark.usefixtures("no_child")


def saved(gmsh, path, **options):
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(str(path))
    return path


def areas(mesh):
    return pytest.approx({name: area(mesh, name) for name in mesh.patches}, rel=1e-3)


def two_cubes(gmsh):
    """Along x. Returns the tags of the faces at x = 0, 1 and 2."""
    occ = gmsh.model.occ
    occ.fragment([(3, occ.addBox(0, 0, 0, 1, 1, 1))], [(3, occ.addBox(1, 0, 0, 1, 1, 1))])
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
    gmsh.model.mesh.generate(3)
    return [gmsh.model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, 2)[0][1] for x in range(3)]


@pytest.mark.parametrize("suffix", ["msh", "vtk", "bdf", "mesh"])
def test_a_face_and_a_volume_may_have_the_same_number(gmsh, tmp_path, suffix):
    left, middle, _ = two_cubes(gmsh)
    for dim, tag, number in ((2, left, 1), (2, middle, 2), (3, 1, 1), (3, 2, 2)):
        gmsh.model.addPhysicalGroup(dim, [tag], number)
    path = saved(gmsh, tmp_path / f"a.{suffix}", SaveElementTagType=2)
    assert areas(loaded(path)) == {"1": 1}  # Face 2 is inside, and its number never falls to volume 2.
    assert areas(loaded(path, inner_faces=True)) == {
        "1": 1,
        "2": 1,
        "solid1": 5,
        "solid2": 5,
        "solid1|solid2": 1,
    }


def test_a_named_face_within_the_skin_is_reported(gmsh, tmp_path):
    gmsh.model.addPhysicalGroup(2, two_cubes(gmsh)[1:2], 1, "baffle")
    gmsh.model.addPhysicalGroup(3, [1], 1, "air")
    gmsh.model.addPhysicalGroup(3, [2], 2, "foam")
    with pytest.warns(bnm.BnmWarning, match="'baffle'.*inner_faces=True"):
        mesh = bnm.load_mesh(saved(gmsh, tmp_path / "a.msh"))
    with pytest.raises(bnm.BnmError, match="no patch 1"):
        patch_cells(mesh, 1)
    assert area(loaded(tmp_path / "a.msh", inner_faces=True), "baffle") == pytest.approx(1)


def test_a_name_that_spells_another_groups_number_stays_apart(gmsh, tmp_path):
    left, _, right = two_cubes(gmsh)
    gmsh.model.addPhysicalGroup(2, [left], 1, "2")
    gmsh.model.addPhysicalGroup(2, [right], 2)
    assert areas(loaded(saved(gmsh, tmp_path / "a.msh", SaveAll=1))) == {"2": 1, "tag 2": 1}


def test_groups_that_version_2_has_lost_are_reported(gmsh, tmp_path):
    gmsh.model.addPhysicalGroup(2, two_cubes(gmsh)[2:], 1, "piston")
    with pytest.warns(bnm.BnmWarning, match="'piston'.*SaveAll"):
        bnm.load_mesh(saved(gmsh, tmp_path / "a.msh", SaveAll=1, MshFileVersion=2.2))


def plate(gmsh, order=1, quads=False, groups=True):
    """A plate of 4 x 2 round a disc of radius 0.5. Only one of its straight edges is named."""
    model = gmsh.model
    model.occ.fragment(
        [(2, model.occ.addRectangle(-2, -1, 0, 4, 2))], [(2, model.occ.addDisk(0, 0, 0, 0.5, 0.5))]
    )
    model.occ.synchronize()
    (core,) = (tag for _, tag in model.getEntitiesInBoundingBox(-1, -1, -1, 1, 1, 1, 2))
    if groups:
        model.addPhysicalGroup(1, [model.getEntitiesInBoundingBox(-3, -2, -1, -1, 2, 1, 1)[0][1]], 1, "inlet")
        model.addPhysicalGroup(2, [tag for _, tag in model.getEntities(2) if tag != core], 1, "air")
        model.addPhysicalGroup(2, [core], 2, "core")
    gmsh.option.setNumber("Mesh.RecombineAll", quads)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
    model.mesh.generate(2)
    model.mesh.setOrder(order)


@pytest.mark.parametrize(("order", "quads"), [(2, False), (2, True), (4, False), (3, True)])
def test_a_2d_domain_gives_its_whole_outline(gmsh, tmp_path, order, quads):
    plate(gmsh, order, quads)
    with pytest.warns(bnm.BnmWarning, match="'core'"):
        mesh = bnm.load_mesh(saved(gmsh, tmp_path / "a.msh"), dim=2)
    assert (mesh.dim, mesh.order, mesh.faults, areas(mesh)) == (2, order, (), {"inlet": 2})
    assert area(mesh) == pytest.approx(12)
    whole = loaded(tmp_path / "a.msh", inner_faces=True, dim=2)
    assert areas(whole) == {"inlet": 2, "air": 12, "core": np.pi, "air|core": np.pi}


@pytest.mark.parametrize(("suffix", "name"), [("vtk", "1"), ("med", "inlet"), ("su2", "inlet")])
@pytest.mark.filterwarnings("ignore:.*inside other solids")
def test_a_2d_domain_in_other_formats(gmsh, tmp_path, suffix, name):
    plate(gmsh)
    mesh = loaded(saved(gmsh, tmp_path / f"a.{suffix}"), dim=2)
    assert (mesh.dim, areas(mesh)) == (2, {name: 2}) and area(mesh) == pytest.approx(12)


@pytest.mark.filterwarnings("ignore:.*inside other solids")
def test_a_flat_mesh_with_named_curves_needs_its_dimension(gmsh, tmp_path):
    plate(gmsh)
    path = saved(gmsh, tmp_path / "a.msh")
    with pytest.raises(bnm.BnmError, match="'inlet'.*dim=2 for the outline.*dim=3 for the sheet"):
        bnm.load_mesh(path)
    sheet = bnm.load_mesh(path, dim=3)
    assert (sheet.dim, set(sheet.patches)) == (3, {"air", "core"}) and area(sheet) == pytest.approx(8)
    with pytest.raises(bnm.BnmError, match="curve of a 2D domain"):
        bnm.Laplace(sheet, boundary={"inlet": bnm.Dirichlet(1)})
    with pytest.raises(bnm.BnmError, match="gives a 3D mesh; leave it out"):
        bnm.load_mesh(bnm.shapes.box((1, 1, 1), size=1), dim=2)
    assert (
        json.loads(CliRunner().invoke(command, [str(path), "--dim", "2", "--json"]).stdout)["dimension"] == 2
    )


@pytest.mark.parametrize("suffix", ["msh", "vtk", "med", "mesh", "bdf", "inp"])
def test_a_flat_sheet_without_groups_of_curves_stays_a_surface(gmsh, tmp_path, suffix):
    plate(gmsh, groups=False)
    mesh = loaded(saved(gmsh, tmp_path / f"a.{suffix}"))
    assert mesh.dim == 3 and area(mesh) == pytest.approx(8)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_partitions_add_no_faces_and_keep_the_entities(gmsh, tmp_path, version):
    two_cubes(gmsh)
    whole = loaded(saved(gmsh, tmp_path / "whole.msh", MshFileVersion=version), inner_faces=True)
    gmsh.model.mesh.partition(3)
    parted = loaded(saved(gmsh, tmp_path / "parted.msh"), inner_faces=True)
    assert len(parted.cells) == len(whole.cells)
    assert areas(parted) == {name: area(whole, name) for name in whole.patches}


@pytest.mark.parametrize("ghosts", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_one_partition_of_several_is_not_taken_for_the_body(gmsh, tmp_path, version, ghosts):
    two_cubes(gmsh)
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", ghosts)
    gmsh.model.mesh.partition(3)
    saved(gmsh, tmp_path / "a.msh", MshFileVersion=version, PartitionSplitMeshFiles=1)
    first, *others = sorted(tmp_path.glob("a*_*"))
    for path in others:
        with pytest.raises(bnm.BnmError, match="only partition [23].*PartitionSplitMeshFiles"):
            bnm.load_mesh(path)
    with pytest.raises(bnm.BnmError, match="only partition 1"):
        bnm.load_mesh(first)
    assert len(others) == 2


def test_a_name_for_both_a_face_and_a_volume(gmsh, tmp_path):
    left, _, right = two_cubes(gmsh)
    gmsh.model.addPhysicalGroup(2, [left], 1, "driver")
    gmsh.model.addPhysicalGroup(2, [right], 2, "wall")
    gmsh.model.addPhysicalGroup(3, [1, 2], 1, "driver")
    for suffix in ("msh", "med"):
        assert areas(loaded(saved(gmsh, tmp_path / f"a.{suffix}"))) == {"driver": 1, "wall": 1}
    with pytest.warns(bnm.BnmWarning, match="'driver' holds both"):  # Abaqus joins sets of one name.
        bnm.load_mesh(saved(gmsh, tmp_path / "a.inp"))


def test_reversed_faces_stay_in_their_group(gmsh, tmp_path):
    left, _, right = two_cubes(gmsh)
    gmsh.model.addPhysicalGroup(2, [left, -right], 5)
    gmsh.model.addPhysicalGroup(3, [1, 2], 9)
    for name, everything in (("a.msh", 0), ("a.vtk", 1), ("a.vtk", 0)):
        assert areas(loaded(saved(gmsh, tmp_path / name, SaveAll=everything))) == {"5": 2}
    gmsh.model.removePhysicalGroups([(2, 5)])
    gmsh.model.addPhysicalGroup(2, [left, -right], 1)
    with pytest.raises(bnm.BnmError, match="group 1 reversed"):
        loaded(saved(gmsh, tmp_path / "a.vtk"))


def test_a_mesh_that_was_saved_again_with_each_view(gmsh, tmp_path):
    two_cubes(gmsh)
    view, nodes = gmsh.view.add("pressure"), gmsh.model.mesh.getNodes()[0]
    gmsh.view.addModelData(view, 0, "", "NodeData", nodes, np.ones((len(nodes), 1)))
    for _ in range(2):
        gmsh.view.write(view, str(tmp_path / "a.msh"), append=True)
    assert area(loaded(tmp_path / "a.msh")) == pytest.approx(10)
