import meshio
import numpy as np
import pytest
from mesh.bodies import CORNERS, QUADS, area, loaded, volume
from mesh.decks import ABAQUS, ABAQUS_NODES, BRICK, SIDES, from_text, lines, sides

import bnm_bempp as bnm

ALL = " ".join(SIDES)
SOLID = ABAQUS_NODES + f"*Element, type=C3D8R\n1, {str(BRICK)[1:-1]}\n"
SURFACES = "*Elset, elset=e, internal\n1, 2, 3\n*Surface, name=a\n1, SPOS\n*Surface, name=b\ne, SPOS\n"


def read(folder, text, **options):
    return from_text(folder, ".inp", text, **options)


def assembly(part, outside="", shifts=("0, 0, 0", "3, 3, 3")):
    placed = "".join(f"*Instance, name=I{i}, part=p\n{s}\n*End Instance\n" for i, s in enumerate(shifts, 1))
    return f"*Part, name=P\n{part}*End Part\n*Assembly, name=A\n{placed}{outside}*End Assembly\n"


@pytest.mark.parametrize(
    "text, expected",
    [
        ("*Elset, elset=x, gen\n1, 5, 2\n", "x0 y0 z0"),
        ("*ELSET, GENERATE,\n ELSET = x\n2, 3\n** a comment\n\n6, 999999999,\n", "x1 y0 z1"),
        ("*el set, els=x\n1,\n*Elset, elset=X\n2\n", "x0 x1"),
        ("*Elset, elset=Low Side\n1\n*Elset, elset=x,\nLOWSIDE, 4\n*Elset, elset=lowside\n2\n", "x0 y1"),
        ('*Elset, elset="a,b"\n1\n*Elset, elset="A,B"\n2\n*Elset, elset=x\n"A,B"\n', "x1"),
        ("*Surface, name=x\nlate, SNEG\n6,\n*Elset, elset=late\n3\n", "y0 z1"),
        (SURFACES + "*Surface, name=x, combine=UNION\na,\nB\n", "x0 x1 y0"),
        (SURFACES + "*Surface, name=x, comb=difference\nb, a\n", "x1 y0"),
        (SURFACES + "*Surface, name=x, combine=INTERSECTION\nb, a\n", "x0"),
        (SURFACES + "*Surface, name=x, crop\nb\n0.9, 0.9, -1, 2, 2, 2\n", "x1"),
        ("*Nset, nset=n, generate\n2, 8, 2\n*Surface, type=NODE, name=x\nn, 1.\n", "z1"),
        ("*Elset, elset=e\n3\n*Nset, nset=n, elset=e\n*Surface, type=NODE, name=x\nn\n", "y0"),
        ("*Surface, name=x\n,\n", ALL),
        ("*Elset, elset=x\n1\n*Amplitude, name=a, input=a.txt\n*Step\n*Element Output\nS\n*End Step\n", "x0"),
    ],
)
def test_sets_and_surfaces_mean_what_abaqus_says(tmp_path, text, expected):
    assert sides(read(tmp_path, ABAQUS + text))["x"] == expected


def test_a_set_and_a_surface_of_one_name_stay_apart(tmp_path):
    text = "*Elset, elset=cone\n1, 2\n*Surface, name=cone\n1, SPOS\n*Elset, elset=b\n3\n*Surface, name=b\nb\n"
    assert sides(read(tmp_path, ABAQUS + text)) == {"cone": "x0", "cone_set": "x0 x1", "b": "y0"}


def test_names_and_labels_are_local_to_their_instance(tmp_path):
    part = ABAQUS + "*Elset, elset=s\n1, 2\n*Elset, elset=lid\n6\n*Surface, name=floor\n5, SPOS\n"
    outside = (
        "*Elset, elset=S, instance=I2\n3\n*Surface, name=own\ns, SPOS\n*Surface, name=dotted\ni1.s, SPOS\n"
        '*Elset, elset=mixed\nI1.1, "I2".4, A.I2.lid\n*Elset, elset=two, instance=I1\nlid\n'
        "*Elset, elset=two, instance=I2, generate\n1, 1\n*Surface, name=both, combine=union\nI2.floor, own\n"
    )
    assert sides(read(tmp_path, assembly(part, outside))) == {
        "S": "y3",
        "I1.s": "x0 x1",
        "I2.s": "x3 x4",
        "own": "y3",
        "dotted": "x0 x1",
        "mixed": "x0 y4 z4",
        "two": "x3 z1",
        "both": "y3 z3",
        **{"lid": "z1 z4", "I1.lid": "z1", "I2.lid": "z4"},
        **{"floor": "z0 z3", "I1.floor": "z0", "I2.floor": "z3"},
    }


def test_sets_of_different_parts_are_not_merged(tmp_path):
    text = "".join(f"*Part, name=P{i}\n{ABAQUS}*Elset, elset=Set-1\n{i}\n*End Part\n" for i in (1, 2, 3))
    text += "*Assembly\n*Instance, name=a, part=P1\n*End Instance\n"
    text += "*Instance, name=b, part=P2\n5.\n*End Instance\n*End Assembly\n"
    mesh = read(tmp_path, text)
    assert sides(mesh) == {"a.Set-1": "x0", "b.Set-1": "x6"} and volume(mesh) == pytest.approx(2)


def test_an_instance_may_hold_its_own_mesh_and_links_are_left_out(tmp_path):
    text = f"*Part, name=P\n*End Part\n*Assembly\n*Instance, name=I, part=P\n0, 0, 2\n{ABAQUS}*End Instance\n"
    text += (
        "*Node\n1, 9., 9., 9.\n*Element, type=CONN3D2, elset=w\n1, 1, I.2\n*Elset, elset=x, instance=I\n6\n"
    )
    assert sides(read(tmp_path, text + "*End Assembly\n")) == {"x": "z3"}


@pytest.mark.parametrize("face, side", list(enumerate(["z0", "z1", "y0", "x1", "y1", "x0"], 1)))
def test_the_faces_of_a_brick(tmp_path, face, side):
    assert sides(read(tmp_path, SOLID + f"*Surface, name=x\n1, S{face}\n")) == {"x": side}


def test_a_surface_without_a_face_has_only_the_free_ones(tmp_path):
    top = "*Node\n" + "".join(f"{n + 10}, {CORNERS[n - 1, 0]}, {CORNERS[n - 1, 1]}, 2\n" for n in BRICK[4:])
    top += f"*Element, type=AC3D8\n2, {str(BRICK[4:] + [n + 10 for n in BRICK[4:]])[1:-1]}\n"
    mesh = read(tmp_path, SOLID + top + "*Surface, name=x\n2,\n", inner_faces=True)
    assert area(mesh) == pytest.approx(10) and sides(mesh)["x"] == "x0 x1 y0 y1 z2"


@pytest.mark.parametrize(
    "before, options, given, expected",
    [
        ("*System\n1, 2, 3\n", "", "1, 0, 0", (2, 2, 3)),
        ("*System\n1, 2, 3, 1, 5, 7\n", "", "1, 2, 1", (-1, 3, 4)),
        ("*System\n1, 2, 3, 1, 2, 4\n5, 2, 9\n", "", "1, 2, 4", (3, 6, 4)),
        ("*System\n1, 2, 3\n*System\n", "", "7, , 2.D0", (7, 0, 2)),
        ("", ", system=C", "2, 90, 5", (0, 2, 5)),
        ("*System\n0, 0, 1\n", ", system=S", "2, 90, 30", (0, 3**0.5, 2)),
        ("", "", "4.", (4, 0, 0)),
        ("", "", "4., 5., 6., 0., 0., 1.", (4, 5, 6)),
    ],
)
def test_nodes_in_local_systems(tmp_path, before, options, given, expected):
    text = f"*Node\n1\n2, -9, 1, 1\n{before}*Node{options}\n3, {given}\n*Element, type=S3\n1, 1, 2, 3\n"
    assert np.allclose(read(tmp_path, text).points, [(0, 0, 0), (-9, 1, 1), expected])


@pytest.mark.parametrize(
    "placement, moved",
    [
        ("1, 2", lambda x, y, z: (x + 1, y + 2, z)),
        ("2, 0, 0\n0, 0, 0, 0, 0, 1, 90", lambda x, y, z: (-y, x + 2, z)),
        ("\n0, 1, 0, 5, 1, 0, 180.", lambda x, y, z: (x, 2 - y, -z)),
        (", ,\n0, 0, 0, 1, 1, 1, 120,", lambda x, y, z: (z, x, y)),
    ],
)
def test_an_instance_is_moved_and_then_turned(tmp_path, placement, moved):
    assert np.allclose(read(tmp_path, assembly(ABAQUS, shifts=[placement])).points.T, moved(*CORNERS.T))


@pytest.mark.parametrize(
    "text, message",
    [
        ("*Elset, elset=x\n1, 77\n", "'x' lists 1 element .* 77; export the whole model or"),
        ("*Node\n8, 2., 2., 2.\n", "node 8 twice.*replaces it, or number them apart"),
        ("*Element, type=S3\n1, 1, 2, 3\n", "element 1 twice"),
    ],
)
def test_lost_members_and_second_definitions_are_refused(tmp_path, text, message):
    (tmp_path / "a.inp").write_text(ABAQUS + text)
    with pytest.raises(bnm.BnmError, match=message):
        bnm.load_mesh(tmp_path / "a.inp")


def test_a_repeated_node_and_a_surface_of_edges_change_nothing(tmp_path):
    (tmp_path / "a.inp").write_text(ABAQUS + "*Node\n8, 1., 1., 1.\n*Surface, name=rim\n1, E2\n")
    with pytest.warns(bnm.BnmWarning, match="'rim' holds no whole face"):
        mesh = bnm.load_mesh(tmp_path / "a.inp")
    assert len(mesh.points) == 8 and "rim" not in mesh.patches


@pytest.mark.parametrize(
    "text, named",
    [
        ("*Include, input=more.inp", r"\*INCLUDE of 'more.inp'.*replace that line"),
        ("*incl,\n input=more.inp\n", "INCLUDE of 'more.inp'"),
        ("*Node, inp=nodes.txt\n", "'nodes.txt'.*paste"),
        ("*Ngen\n1, 8\n", "NGEN"),
        ("*Elcopy, old set=a\n", "ELCOPY"),
        ("*Imperfection\n1, 0.1\n", "IMPERFECTION"),
        ("*Symmetric Model Generation, revolve\n", "SYMMETRIC MODEL GENERATION"),
        ("*Node\n9, <width>, 0, 0\n", "PARAMETER '<width>'"),
        ("*Element, type=CAX3\n7, 1, 2, 3\n", "'CAX3' is axisymmetric"),
        ("*Element, type=U1\n7, 1, 2, 3\n", "'U1'"),
        ("*Element, type=S3, offset=10\n7, 1, 2, 3\n", "'offset'"),
        ("*Element type=S3\n7, 1, 2, 3\n", "lacks a comma"),
        ("*Surface, name=x, type=REVOLUTION\nSTART, 0, 0\n", "'REVOLUTION'"),
        ("*Surface, name=x\n1, INTERIOR\n", "'INTERIOR'"),
        ("*Surface, name=x\nabsent, SPOS\n", "'absent' that is not defined"),
        ("*Node\n9, 0,5, 1,5, 2\n", "decimal commas"),
    ],
)
def test_what_is_not_read_is_refused_by_name(tmp_path, text, named):
    with pytest.raises(bnm.BnmError, match=named) as refusal:
        read(tmp_path, ABAQUS + text)
    assert "damaged" not in str(refusal.value) and "cut off" not in str(refusal.value)


@pytest.mark.parametrize("outside", ["*Elset, elset=x\n1\n", "*Surface, name=x\ns, SPOS\n"])
def test_a_reference_that_fits_several_instances_is_refused(tmp_path, outside):
    with pytest.raises(bnm.BnmError, match="instance"):
        read(tmp_path, assembly(ABAQUS + "*Elset, elset=s\n1\n", outside))


def test_rows_that_lost_and_gained_a_node_do_not_cancel(tmp_path):
    with pytest.raises(bnm.BnmError, match="element 7 of type S3 does not have 3 nodes"):
        read(tmp_path, ABAQUS + "*Element, type=S3\n7, 1, 2\n8, 1, 2, 3, 4\n")


def test_lines_and_planar_elements_give_a_2d_mesh(tmp_path):
    nodes = "*Node\n" + lines("{}, {}, {}", [(0, 0), (2, 0), (2, 1), (0, 1), (1, -0.25)])
    text = "*Element, type=B22, elset=bow\n1, 1, 5, 2\n*Element, type=T2D2\n2, 2, 3\n3, 3, 4\n4, 4, 1\n"
    mesh = read(tmp_path, nodes + text)
    assert (mesh.dim, mesh.order) == (2, 2) and volume(mesh) == pytest.approx(2 + 1 / 3)
    mesh = read(tmp_path, nodes + "*Element, type=AC2D4\n1, 1, 2, 3, 4\n*Surface, name=end\n1, S2\n")
    assert mesh.dim == 2 and volume(mesh) == pytest.approx(2)
    assert mesh.points[mesh.cells[mesh.patches["end"]]].tolist() == [[[2, 0], [2, 1]]]


def test_the_quads_of_meshio_are_not_axisymmetric(tmp_path):
    meshio.write(tmp_path / "a.inp", meshio.Mesh(CORNERS, [("quad", QUADS)], cell_sets={"lid": [[5]]}))
    assert sides(loaded(tmp_path / "a.inp")) == {"lid": "z1"}


def test_bricks_of_27_nodes_as_gmsh_writes_them(gmsh, tmp_path):
    gmsh.model.occ.extrude([(2, gmsh.model.occ.addDisk(0, 0, 0, 1, 1))], 0, 0, 1, [1], recombine=True)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1])
    for name, value in {"RecombineAll": 1, "RecombinationAlgorithm": 3, "ElementOrder": 2}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(tmp_path / "drum.inp"))
    mesh = loaded(tmp_path / "drum.inp")
    assert "C3D27" in (tmp_path / "drum.inp").read_text()
    assert not mesh.faults and volume(mesh) == pytest.approx(np.pi, rel=1e-4)
