"""A model keeps what was drawn, or the problem that would miss it is refused."""

import struct

import meshio
import numpy as np
import pytest
from mesh.bodies import CORNERS, QUADS, area, cube, joined, kinds, volume

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry.topology import is_pinched
from bnm_bempp.mesh.soundness import require_one_reading

pytestmark = pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")

BURIED = "inside other solids.*inner_faces=True"
HEXAHEDRON = CORNERS[[0, 4, 6, 2, 1, 5, 7, 3]]


def voxels(tags):
    """A volume mesh with a unit cube for each positive entry of `tags`, in the group of that tag."""
    points = (np.argwhere(tags > 0)[:, None] + HEXAHEDRON).reshape(-1, 3)
    cells = [("hexahedron", np.arange(len(points)).reshape(-1, 8))]
    return meshio.Mesh(points, cells, cell_data={"region": [tags[tags > 0]]})


def require_fillable(mesh):
    require_one_reading(mesh, True, np.zeros(len(mesh.cells), bool), False)


@pytest.mark.parametrize(
    "inner", [np.s_[1, 1, 1], np.s_[1, 1, :2], np.s_[0, 0, :]], ids=["afloat", "on the floor", "in a corner"]
)
def test_a_group_inside_another_is_never_filled_with_fluid(inner):
    tags = np.ones((3, 3, 3), int)
    tags[inner] = 2
    with pytest.warns(bnm.BnmWarning, match=BURIED):
        mesh = bnm.load_mesh(voxels(tags))
    for same in (mesh, mesh.moved((1, 0, 0)), bnm.load_mesh(mesh, "mm"), bnm.merge(mesh, names=["room"])):
        with pytest.raises(bnm.BnmError, match="another fluid.*obstacle.*all one fluid"):
            require_fillable(same)
    with pytest.raises(bnm.BnmError, match="has fluid there"):
        require_one_reading(mesh, False, np.ones(len(mesh.cells), bool), False)
    require_one_reading(mesh, False, np.zeros(len(mesh.cells), bool), False)


def test_groups_side_by_side_are_one_room():
    tags = np.ones((3, 3, 1), int)
    tags[2] = [[2], [0], [0]]
    mesh = bnm.load_mesh(voxels(tags))
    require_fillable(mesh)
    assert volume(mesh) == pytest.approx(7)


def room_with(gmsh, path, corner):
    gmsh.model.occ.addBox(0, 0, 0, 4, 3, 2.5)
    gmsh.model.occ.addBox(*corner, 0.7, 1.8, 1.9)
    gmsh.model.occ.synchronize()
    gmsh.write(str(path))
    return bnm.load_mesh(path, size=2)


@pytest.mark.parametrize("corner", [(1.5, 0.5, 0), (0, 0, -0.01)])
def test_a_wardrobe_does_not_vanish_from_its_room(gmsh, tmp_path, corner):
    with pytest.warns(bnm.BnmWarning, match=BURIED):
        room = room_with(gmsh, tmp_path / "room.brep", corner)
    with pytest.raises(bnm.BnmError, match="1 solid, and this problem has fluid there"):
        require_fillable(room)


def test_an_alcove_is_part_of_its_room(gmsh, tmp_path):
    room = room_with(gmsh, tmp_path / "room.brep", (3.7, 0.5, 0))
    require_fillable(room)
    assert volume(room) == pytest.approx(30 + 0.4 * 1.8 * 1.9)


def test_a_sheet_whose_parts_disagree_has_no_front():
    square = bnm.Mesh([[0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], [[0, 1, 2], [0, 2, 3]])
    with pytest.warns(bnm.BnmWarning, match="opposite ways"):
        both = bnm.merge(square, square.rotated("y", 180, about=(1, 0, 1)))
    require_one_reading(both, False, np.ones(4, bool), has_sides=False)
    with pytest.raises(bnm.BnmError, match="front may be that of either part"):
        require_one_reading(both, False, np.ones(4, bool), has_sides=True)


@pytest.mark.parametrize("seed", range(4))
def test_a_skyline_of_blocks_is_closed_and_faces_outward(seed):
    random = np.random.default_rng(seed)
    heights = random.integers(1, 5, (5, 5))
    heights[:2, :2] = [[4, 1], [1, 3]]
    skin = bnm.load_mesh(voxels((np.arange(4) < heights[..., None]).astype(int)))
    turned = np.where(random.random((len(skin.cells), 1)) < 0.5, skin.cells, skin.cells[:, ::-1])
    mesh = bnm.Mesh(skin.points, turned)
    assert is_pinched(mesh) and not mesh.faults and volume(mesh) == pytest.approx(heights.sum())


@pytest.mark.parametrize("at, pinched", [((1, 1, 0), True), (1, True), (2, False)])
def test_bodies_that_touch_are_pinched(at, pinched):
    points, cells = joined(cube(), cube(at=at))
    points, index = np.unique(points, axis=0, return_inverse=True)
    mesh = bnm.Mesh(points, index[cells[:, ::-1]])
    assert is_pinched(mesh) == pinched and volume(mesh) == pytest.approx(2)


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("quads, faults", [(QUADS, set()), (QUADS[:1], {"hole"})])
def test_faces_listed_front_and_back_come_once(tmp_path, quads, faults, split):
    lines = [f"v {x} {y} {z}" for x, y, z in CORNERS[: quads.max() + 1]]
    for name, side in (("front", quads), ("back", quads[:, ::-1])):
        faces = side[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3) if split else side
        lines += [f"usemtl {name}", *("f " + " ".join(map(str, face + 1)) for face in faces)]
    (tmp_path / "a.obj").write_text("\n".join(lines) + "\n")
    with pytest.warns(bnm.BnmWarning, match="duplicate polygon"):
        mesh = bnm.load_mesh(tmp_path / "a.obj")
    assert len(mesh.cells) == 2 * len(quads) and kinds(mesh) == faults
    assert area(mesh, "front") == area(mesh, "back") == len(quads)


def test_a_flat_tetrahedron_is_no_face_listed_twice():
    points = [[0, 0, 0], [1, 0, 0.05], [1, 1, 0], [0, 1, 0.05]]
    assert len(bnm.Mesh(points, [[0, 1, 2], [0, 2, 3], [3, 1, 0], [3, 2, 1]]).cells) == 4


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("layers, areas", [([0, 1, 2, 2, 2, 2], [1, 1, 4]), ([0] * 6, [6])])
def test_the_layers_of_a_ply_are_patches(tmp_path, binary, layers, areas):
    names = ["floor", "Tür", "side walls"]
    header = f"ply\nformat {'binary_little_endian' if binary else 'ascii'} 1.0\nelement vertex 8\n"
    header += "".join(f"property float {axis}\n" for axis in "xyz")
    header += "element face 6\nproperty list uchar int vertex_indices\nproperty int layer_id\n"
    header += "element layer 3\nproperty list uchar uchar layer_name\nend_header\n"
    rows = [("3f", corner) for corner in CORNERS]
    rows += [("B5i", [4, *quad, layer]) for quad, layer in zip(QUADS, layers, strict=True)]
    rows += [(f"{len(name) + 1}B", [len(name), *name.encode("cp1252")]) for name in names]
    body = [
        struct.pack("<" + form, *row) if binary else " ".join(map(str, [*row, "\n"])).encode()
        for form, row in rows
    ]
    (tmp_path / "a.ply").write_bytes(header.encode() + b"".join(body))
    mesh = bnm.load_mesh(tmp_path / "a.ply")
    assert {name: area(mesh, name) for name in mesh.patches} == dict(zip(names, areas, strict=False))


def test_a_set_of_faces_and_solids_gives_both_readings():
    mesh = voxels(np.ones((2, 1, 1), int))
    cells = [*mesh.cells, ("quad", [[0, 3, 7, 4]])]
    with pytest.warns(bnm.BnmWarning, match="'end_faces'.*'end_all'"):
        skin = bnm.load_mesh(meshio.Mesh(mesh.points, cells, cell_sets={"end": [[0], [0]]}))
    assert {name: area(skin, name) for name in skin.patches} == {"end_faces": 1, "end_all": 5}


def test_the_number_of_a_lost_group_selects_no_entity(gmsh, tmp_path):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [6], 1, "lid")
    gmsh.model.mesh.generate(2)
    gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.write(str(tmp_path / "a.msh2"))
    with pytest.warns(bnm.BnmWarning, match="names physical groups"):
        mesh = bnm.load_mesh((tmp_path / "a.msh2").rename(tmp_path / "a.msh"))
    with pytest.raises(bnm.BnmError, match="no patch 1; the mesh has 'entity1'"):
        bnm.Laplace(mesh, boundary={1: bnm.Dirichlet(1)})
