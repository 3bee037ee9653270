import numpy as np
import pytest
from mesh.bodies import CORNERS, QUADS, area, cube, loaded, pebble, ring, volume
from mesh.writers import IN_PROCESS, WRITERS, written

import bnm_bempp as bnm
from bnm_bempp.mesh.formats.write import write_mesh
from bnm_bempp.mesh.patches import patch_cells
from bnm_bempp.mesh.soundness import require_solvable


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_triangles(tmp_path, name):
    points, cells = pebble()
    path = written(tmp_path, name, points * 1000, cells)
    path = path.rename(tmp_path / f"küste 石 '$(x){path.suffix.upper()}")
    before = path.read_bytes()
    mesh = bnm.load_mesh(path, unit="mm")
    assert np.allclose(mesh.points[mesh.cells], points[cells], atol=1e-6) and len(mesh.points) == len(points)
    assert (mesh.repairs, mesh.faults) == ((), ()) and path.read_bytes() == before


@pytest.mark.parametrize("name", [name for name in IN_PROCESS if name.startswith("text")])
def test_text_may_be_saved_in_any_way(tmp_path, name):
    path = written(tmp_path, name, *pebble())
    clean, text = bnm.load_mesh(path), path.read_text()
    for encoding, newline in (
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\n"),
        ("utf-8", "\r"),
    ):
        path.write_text(text.rstrip(), encoding, newline=newline)
        assert np.array_equal(bnm.load_mesh(path).points, clean.points)


def from_text(tmp_path, name, text):
    (tmp_path / name).write_text(text, "utf-8")
    return loaded(tmp_path / name)


def test_obj_polygons_materials_and_relative_indices(tmp_path):
    outline = [(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
    text = "mtllib absent.mtl\no prism\n" + "".join(
        f"v {x} {y} {z} 0.5 0.5 0.5\n" for z in (0, 1) for x, y in outline
    )
    text += "usemtl Wände 1\n" + "".join(
        f"f {i + 1}/1 {(i + 1) % 7 + 1}/1 {(i + 1) % 7 + 8}/1 {i + 8}/1\n" for i in range(7)
    )
    text += "usemtl caps\nf 7 6 5 4 3 2 1 # floor\ng lid\nf -7//1 -6//1 -5//1 \\\n -4//1 -3//1 -2//1 -1//1\n"
    mesh = from_text(tmp_path, "prism.obj", text)
    assert (mesh.repairs, mesh.faults) == ((), ()) and volume(mesh) == pytest.approx(3)
    assert {name: area(mesh, name) for name in mesh.patches} == pytest.approx(
        {"Wände 1": 8, "caps": 6, "lid": 3}
    )


def test_a_convex_polygon_is_split_and_a_crossed_one_refused(tmp_path):
    corners = "".join(f"v {x} {y} 0\n" for x, y in ring(count=5)[0])
    assert area(from_text(tmp_path, "a.obj", corners + "f 1 2 3 4 5\n")) == pytest.approx(
        2.5 * np.sin(0.4 * np.pi)
    )
    with pytest.raises(bnm.BnmError):
        require_solvable(from_text(tmp_path, "a.obj", corners + "f 1 3 5 2 4\n"), np.ones(3, bool))


def test_a_concave_quad_is_split_inside(tmp_path):
    mesh = from_text(
        tmp_path, "dart.off", "COFF\n4 1 0\n0 -1 0 9 9 9\n9 0 0\n0 1 0\n1 0 0\n4 0 1 2 3 255 0 0\n"
    )
    assert area(mesh) == pytest.approx(8)


def test_ply_mixes_polygons_and_carries_tags(tmp_path):
    text = "ply\nformat ascii 1.0\nelement vertex 8\n" + "".join(f"property float {x}\n" for x in "xyz")
    text += (
        "element face 7\nproperty int material_index\nproperty list uchar int vertex_indices\nend_header\n"
    )
    faces = [(1, 4, *quad) for quad in QUADS[:5]] + [(2, 3, *cell) for cell in cube()[1][10:]]
    mesh = from_text(
        tmp_path, "box.ply", text + "".join(" ".join(map(str, row)) + "\n" for row in [*CORNERS, *faces])
    )
    assert volume(mesh) == pytest.approx(1) and patch_cells(mesh, 2).tolist() == [10, 11]


def test_the_solids_of_an_stl_file_are_patches(tmp_path):
    points, cells = cube()
    facets = [
        "facet normal 0 0 0\nouter loop\n"
        + "".join("vertex {} {} {}\n".format(*p) for p in corners)
        + "endloop\nendfacet\n"
        for corners in points[cells]
    ]
    text = f"solid solid walls\n{''.join(facets[:10])}endsolid solid walls\n"
    text += f"SOLID Lid\n{''.join(facets[10:]).upper()}ENDSOLID\n"
    mesh = from_text(tmp_path, "box.stl", text)
    assert not mesh.faults and {n: len(c) for n, c in mesh.patches.items()} == {"solid walls": 10, "Lid": 2}


def test_a_binary_stl_file_may_start_with_solid(tmp_path):
    path = written(tmp_path, "binary.stl", *cube())
    path.write_bytes(b"solid " + path.read_bytes()[6:])
    assert volume(bnm.load_mesh(path)) == pytest.approx(1)


BARE_CARDS = """\
$HMNAME PROP                   7"slope"
GRID           1              0.      0.      0.
GRID,20,,.1+1,0.,0.
GRID*                 30                              0.           1.0D0*A
*A                    0.
CORD2C         5              0.      0.      .5      0.      0.      1.+B
+B            0.      1.      .5
GRID          40       5      0.     90.    5.-1
GRID\t50\t5\t1.\t-135.\t-.5
CTETRA         1       3       1      20      30      40
ctria3,2,7,20,30,40
CTRIA3         3       8       1      50      20
"""


def test_bare_nastran_cards_in_all_field_widths(tmp_path):
    mesh = from_text(tmp_path, "cards.nas", BARE_CARDS)
    assert np.allclose(mesh.points, [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0.5**0.5, -(0.5**0.5), 0]])
    assert area(mesh, "slope") == pytest.approx(3**0.5 / 2) and len(patch_cells(mesh, 7)) == 1
    assert [len(patch_cells(mesh, number)) for number in (3, 8)] == [4, 1]


def test_an_abaqus_assembly_places_its_instances(tmp_path):
    nodes = "".join(
        f"{i + 1}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(CORNERS[[0, 4, 6, 2, 1, 5, 7, 3]])
    )
    text = (
        f"*Heading\n** comment\n*Part, name=Cube\n*Node\n{nodes}"
        "*Element, type=AC3D8\n1, 1, 2, 3, 4,\n5, 6, 7, 8\n"
        "*End Part\n*Assembly, name=A\n*Instance, name=one, part=Cube\n*End Instance\n"
        "*Instance, name=two, part=Cube\n3., 0., 0.\n3., 0., 0., 3., 1., 0., 90.\n*End Instance\n"
        "*Elset, elset=_top_S2, internal, instance=two, generate\n1, 1, 1\n"
        '*Surface, type=ELEMENT, name="Driver, top"\n_top_S2, S2\n*End Assembly\n'
    )
    mesh = from_text(tmp_path, "cubes.inp", text)
    assert list(mesh.patches) == ["Driver, top"] and volume(mesh) == pytest.approx(2)
    assert np.allclose(mesh.points[mesh.cells[mesh.patches["Driver, top"]], 0], 4)
    with pytest.raises(bnm.BnmError, match="INCLUDE"):
        from_text(tmp_path, "more.inp", text + "*Include, input=more.inp\n")


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_gmsh_groups_overlap_and_inner_faces_go(gmsh, tmp_path, version, binary):
    model = gmsh.model
    model.occ.fragment([(3, model.occ.addBox(0, 0, 0, 1, 1, 1))], [(3, model.occ.addBox(1, 0, 0, 1, 1, 1))])
    model.occ.synchronize()
    by_x = sorted(
        (tag for _, tag in model.getEntities(2)), key=lambda tag: model.occ.getCenterOfMass(2, tag)[0]
    )
    model.addPhysicalGroup(2, by_x[:1], 4, "left end")
    model.addPhysicalGroup(2, [by_x[0], by_x[5], by_x[-1]], 9)
    model.addPhysicalGroup(3, [1, 2], 4, "air")
    model.addPhysicalGroup(3, [2], 5, "foam")
    model.mesh.generate(3)
    for name, value in {
        "MshFileVersion": version,
        "Binary": binary,
        "SaveAll": version > 4,
        "SaveParametric": version > 4,
    }.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(tmp_path / "duct.msh"))
    mesh = bnm.load_mesh(tmp_path / "duct.msh")
    assert not mesh.faults and (area(mesh), volume(mesh)) == pytest.approx((10, 2))
    assert {name: area(mesh, name) for name in mesh.patches} == pytest.approx(
        {"left end": 1, "9": 2, "foam": 5}
    )
    assert patch_cells(mesh, 4) is mesh.patches["left end"]


@pytest.mark.parametrize("make", [lambda: bnm.shapes.cylinder(order=3), lambda: bnm.Mesh(*ring())])
def test_a_written_msh_file_loses_nothing(tmp_path, make):
    mesh = make()
    mesh = bnm.Mesh(mesh.points, mesh.cells, {"größe $1": [0, 1, 5], 1: [5, 6]})
    write_mesh(mesh, tmp_path / "out.msh")
    back = bnm.load_mesh(tmp_path / "out.msh")
    assert np.array_equal(back.points, mesh.points) and np.array_equal(back.cells, mesh.cells)
    assert {n: c.tolist() for n, c in back.patches.items()} == {"größe $1": [0, 1, 5], "1": [5, 6]}


def test_a_name_cannot_break_out_of_a_written_file(tmp_path):
    with pytest.warns(bnm.BnmWarning, match="cannot hold the name"):
        write_mesh(bnm.Mesh(*cube(), {'a"\n$EndPhysicalNames\n': [0]}), tmp_path / "out.msh")
    assert [cells.tolist() for cells in bnm.load_mesh(tmp_path / "out.msh").patches.values()] == [[0]]


def test_solids_that_were_saved_apart_lose_their_inner_faces():
    import pyvista

    mesh = bnm.load_mesh(pyvista.ImageData(dimensions=(3, 3, 3)).cast_to_structured_grid().separate_cells())
    assert not mesh.faults and area(mesh) == pytest.approx(24)


def test_meshio_and_pyvista_objects():
    import meshio
    import pyvista

    sets = {"lid": [[5]]}
    mesh = bnm.load_mesh(
        meshio.Mesh(CORNERS, [("quad", QUADS)], cell_data={"gmsh:physical": [[1] * 5 + [2]]}, cell_sets=sets)
    )
    assert [area(mesh, name) for name in ("1", "2", "lid")] == pytest.approx([5, 1, 1])
    box = pyvista.Box()
    box.cell_data["patch"] = ["a", "b", "b", "", "", ""]
    assert {name: len(cells) for name, cells in bnm.load_mesh(box).patches.items()} == {"a": 2, "b": 4}
    for dataset in (box.triangulate().strip(), pyvista.ImageData(dimensions=(3, 3, 3))):
        assert volume(loaded(dataset)) == pytest.approx(8)
    with pytest.raises(bnm.BnmError, match="no faces"):
        bnm.load_mesh(pyvista.PolyData(CORNERS))
    with pytest.raises(bnm.BnmError, match=r"Mesh\(points, cells\)"):
        bnm.load_mesh(CORNERS)
