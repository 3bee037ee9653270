import meshio
import numpy as np
import pytest
from mesh.bodies import CORNERS, QUADS, area, loaded, volume
from mesh.decks import BRICK, GRIDS, from_text, nastran_quads, sides

import bnm_bempp as bnm
from bnm_bempp.mesh.patches import patch_cells

CUBE = GRIDS + nastran_quads((2, 1, 1, 1, 1, 1))
REST = "x1 y0 y1 z0 z1"
PROPERTIES = '$HMNAME PROP                   1"steel" 4\n$HMNAME PROP                   2"paper" 4\n'
BY_PROPERTY = {"paper": "x0", "steel": REST}


def read(folder, text):
    return from_text(folder, ".bdf", text)


def small(*fields):
    return f"{fields[0]:<8}" + "".join(f"{field:>8}" for field in fields[1:]) + "\n"


def component(number, name, link=""):
    return f'$HMNAME COMP{number:>20}"{name}"' + (f'{link:>9} "any" 4\n' if link else "\n")


@pytest.mark.parametrize(
    "text, expected",
    [
        (
            PROPERTIES + component(1, "cone", 2) + component(2, "box", 1),
            {"cone": "x0", "box": REST} | BY_PROPERTY,
        ),
        (component(1, "cone", 2) + component(2, "box", 1), {"cone": "x0", "box": REST}),
        (component(1, "box") + component(2, "cone"), {"cone": "x0", "box": REST}),
        (PROPERTIES + component(1, "empty"), BY_PROPERTY),
        (
            f"{PROPERTIES}$HMMOVE        7\n$              2THRU           3       6\n$$\n"
            + component(7, "lid", 1)
            + component(8, "box", 1),
            {"lid": "x1 y0 z1", "box": "y1 z0"} | BY_PROPERTY,
        ),
        (
            PROPERTIES + "$HMMOVE        1\n$              6\n" + component(1, "steel"),
            {"steel": "z1", "steel_1": REST, "paper": "x0"},
        ),
        (
            "$ Femap Property 1 : PLATE\n$ Femap with NX Nastran Property 2 : PLATE\n",
            {"PLATE": REST, "PLATE_2": "x0"},
        ),
        (
            "$ANSA_NAME_COMMENT;1;PSHELL;a long\n$ name;;NO;\n"
            "$ANSA_NAME;2;PSHELL;~\n$cone\n$ANSA_NAME;1;MAT1;\n",
            {"a long name": REST, "cone": "x0"},
        ),
        (
            "$ Elements and Element Properties for region : cone\nPSHELL,2,1,.1\nPSHELL,1,1,.1\n",
            {"1": REST, "cone": "x0"},
        ),
        (
            PROPERTIES
            + '$HMSET        3        2 "ends" 18\nSET,3,ELEM,LIST,\n+,5,THRU,6\nSET,4,GRID,LIST\n+,1\n'
            "SET3,9,ELEM,2\n",
            {"ends": "z0 z1", "set9": "x1"} | BY_PROPERTY,
        ),
    ],
)
def test_properties_components_and_sets_keep_their_own_numbers(tmp_path, text, expected):
    mesh = read(tmp_path, CUBE + text)
    assert sides(mesh) == expected and patch_cells(mesh, 2).tolist() == [0, 1]


def test_a_component_holds_the_cards_that_follow_its_comment(tmp_path):
    cards = nastran_quads().splitlines(keepends=True)
    text = "".join([GRIDS, "$HMCOMP ID      2    3\n", *cards[:2], "$HMCOMP ID      1    3\n", *cards[2:]])
    text = "SOL 103\nCEND\nBEGIN BULK\n" + component(1, "box", 1) + component(2, "ends", 1) + text + "ENDDATA"
    assert sides(read(tmp_path, text)) == {"ends": "x0 x1", "box": "y0 y1 z0 z1", "1": "x0 " + REST}


def test_ids_that_fill_their_fields_are_told_apart(tmp_path):
    text = CUBE.replace("CQUAD4,6,", "CQUAD4,12345678,") + "$HMMOVE        9\n$              212345678\n"
    assert sides(read(tmp_path, text + component(9, "a")))["a"] == "x1 z1"


@pytest.mark.parametrize(
    "text, message",
    [
        (component(5, "a", 1) + component(6, "b", 1), "'a' and 'b' share property 1"),
        ("SET,3,ELEM,PROP\n+,1\n", "'set3' uses 'PROP'"),
    ],
)
def test_what_is_left_out_is_named(tmp_path, text, message):
    (tmp_path / "a.bdf").write_text(CUBE + text)
    with pytest.warns(bnm.BnmWarning, match=message):
        assert set(bnm.load_mesh(tmp_path / "a.bdf").patches) == {"1", "2"}


def test_cards_after_the_end_are_refused(tmp_path):
    (tmp_path / "a.bdf").write_text(CUBE + "ENDDATA\nGRID,9,,0.,0.,5.\n")
    with pytest.raises(bnm.BnmError, match="after ENDDATA.*delete them.*or else move them"):
        bnm.load_mesh(tmp_path / "a.bdf")


def test_a_blank_property_is_that_with_the_id_of_the_element(tmp_path):
    text = GRIDS + nastran_quads((3, 3, "", 1, 1, 1)) + "PSHELL,3,1,.1\n"
    assert sides(read(tmp_path, text))["3"] == "x0 x1 y0"


@pytest.mark.parametrize(
    "card",
    [
        small("CHEXA", 1, 1, *BRICK[:6]) + "$ a comment, with a comma\n\n" + small("", *BRICK[6:]),
        small("CHEXA", 1, 1, *BRICK[:6], "+A") + small("MAT1", 1, "2.+11") + small("+A", *BRICK[6:]),
        "CHEXA*  {:16}{:16}{:16}{:16}\n*       {:16}{:16}{:16}{:16}\n+       {:8}{:8}\n".format(1, 1, *BRICK),
        "chexa\t1\t1\t{}\t{}\t{}\t{}\t{}\t{}\n\t{}\t{}\n".format(*BRICK),
        "   CHEXA , 1, 1, {}, {}, {}, {}, {}, {}, +1\n+1, {}, {}\n".format(*BRICK),
        "CHEXA,1,1,{},{},{},{},{},{}\n,{},{} $ done\n".format(*BRICK),
        "CHEXA,1,1,{},{},{},{},{},{}\n        {}, {}\n".format(*BRICK),
        "CHEXA,1,1,{},{},{},{},{},{},{},{}\n".format(*BRICK),
        "CHEXA,1,1,{},{},{},\n{},{},\n  {},{},{}\n".format(*BRICK),
        "CHEXA*,1,1,{},{},*A\n*A,{},{},{},{}\n*,{},{}\nGRID,1,,0.,0.,0.\n".format(*BRICK),
    ],
)
def test_every_way_to_continue_a_card(tmp_path, card):
    mesh = read(tmp_path, GRIDS + card)
    assert not mesh.faults and (area(mesh), volume(mesh)) == pytest.approx((6, 1))


@pytest.mark.parametrize(
    "field", ["7.0", ".7E1", "0.7+1", ".70+1", "7.E+0", "70.-1", "700.D-2", "7. E 0", "+7"]
)
def test_every_way_to_write_seven(tmp_path, field):
    text = (
        small("GRID", 1) + small("GRID", 2, "", 1.0) + small("GRID", 3, "", "", field) + "CTRIA3,1,1,1,2,3\n"
    )
    assert area(read(tmp_path, text)) == pytest.approx(3.5)


SHIFTED = "CORD2R,5,,1.,2.,3.,1.,2.,4.\n,1.,3.,3.\n"  # Its x axis is the basic y axis.


@pytest.mark.parametrize(
    "cards, expected",
    [
        (SHIFTED + "GRID,3,5,1.,2.,3.\n", (-1, 3, 6)),
        (SHIFTED + "GRDSET,,5\nGRID,3,,1.,2.,3.\n", (-1, 3, 6)),
        ("CORD2C,6,5,0.,0.,1.,0.,0.,2.\n,1.,0.,1.\nGRID,3,6,2.,90.,1.\n" + SHIFTED, (-1, 2, 5)),
        ("CORD2S,6,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\nGRID,3,6,2.,60.,90.\n", (0, 3**0.5, 1)),
        (
            SHIFTED + "GRID,7,5\nGRID,8,5,0.,0.,1.\nGRID,9,5,1.\nCORD1R,4,1,2,7,6,7,8,9\nGRID,3,6,1.,2.,3.\n",
            (-1, 3, 6),
        ),
    ],
)
def test_grid_points_in_local_systems(tmp_path, cards, expected):
    mesh = read(tmp_path, "GRID,1,0\nGRID,2,0,9.,1.,1.\nCTRIA3,1,1,1,2,3\n" + cards)
    assert np.allclose(mesh.points, [(0, 0, 0), (9, 1, 1), expected])


def test_nodes_on_edges_may_be_left_out(tmp_path):
    text = "GRID,1\nGRID,2,,1.\nGRID,3,,0.,1.\nGRID,4,,0.,0.,1.\nGRID,5,,-.15,.5\n"
    assert area(read(tmp_path, text + "CTRIA6,1,1,1,2,3,,,5\n")) == pytest.approx(0.6)
    mesh = read(tmp_path, text + "CTETRA,1,1,1,2,3,4\n,5\n")
    assert not mesh.faults and volume(mesh) == pytest.approx(1 / 6 + 0.15 / 6)


def test_rods_alone_give_a_2d_mesh(tmp_path):
    text = "GRID,1\nGRID,2,,1.\nGRID,3,,0.,1.\nCROD,1,4,1,2\nCBAR,2,5,2,3,0.,0.,1.\nCBEAM,3,5,3,1\n"
    mesh = read(tmp_path, text)
    assert mesh.dim == 2 and {name: len(cells) for name, cells in mesh.patches.items()} == {"4": 1, "5": 2}


def test_cards_without_area_change_nothing(tmp_path):
    text = "CBAR,7,9,1,8\nCONM2,8,1,0,1.\nRBE2,9,1,123,2\nCBUSH,10,3,1,2\nDEQATN  1       F(A,B)=A\n# a, b\n"
    assert sides(read(tmp_path, "INCLUDE 'cases.dat'\nBEGIN BULK\n" + CUBE + text + "ENDDATA\n")) == {
        "2": "x0",
        "1": REST,
    }


@pytest.mark.parametrize(
    "text, named",
    [
        ("\t include 'lid.bdf'", "INCLUDE of 'lid.bdf'"),
        ("INCLUDE'lid.bdf'\n", "INCLUDE of 'lid.bdf'"),
        ("  BEGIN SUPER=2\n", "BEGIN SUPER=2"),
        ("BEGIN BULK AUXMODEL=2\n", "AUXMODEL"),
        ("GRID,9,,1.,1.,2.\n=,*1,=,=,=,*1.\n", "repeat"),
        ("GRID,9,,1.,1.,*(1.)\n", "repeat"),
        ("CQUADX,7,1,1,2,3,4\n", "'CQUADX' elements are axisymmetric"),
        ("CIFHEX,7,1,1,2,3,4\n", "'CIFHEX' on line 15"),
        ("GRIDB,9,,,30.\n", "'GRIDB'"),
        ("GRID,9,4,0.,0.,0.\nCORD3G,4,E313,EQN\n", "system 4 has no CORD1 or CORD2"),
        ("GRID,9,4\nCORD2R,4,4,0.,0.,0.,0.,0.,1.\n,1.\n", "system 4 is defined through itself"),
        ("CTRIA3 7 1 1 2 3\n", "part them by commas"),
        (" " * 8 + small("CTRIA3", 7, 1, 1, 2, 3), "line 15 is indented"),
        ("GRID           9            1 2.\n", "'1 2.' stands where a number"),
    ],
)
def test_what_is_not_read_is_refused_by_name(tmp_path, text, named):
    with pytest.raises(bnm.BnmError, match=named) as refusal:
        read(tmp_path, CUBE + text)
    assert "damaged" not in str(refusal.value) and "cut off" not in str(refusal.value)


def test_pynastran_need_not_mark_the_end(tmp_path):
    assert volume(read(tmp_path, "$pyNastran: version=msc\nCEND\nBEGIN BULK\n" + CUBE)) == pytest.approx(1)


@pytest.mark.parametrize("points", ["fixed-small", "fixed-large", "free"])
@pytest.mark.parametrize("cells", ["fixed-small", "fixed-large"])
def test_every_field_format_of_meshio(tmp_path, points, cells):
    for block in ("quad", QUADS), ("hexahedron", [np.subtract(BRICK, 1)]):
        mesh = meshio.Mesh(CORNERS * 2, [block])
        meshio.write(tmp_path / "a.bdf", mesh, point_format=points, cell_format=cells)
        assert volume(loaded(tmp_path / "a.bdf")) == pytest.approx(8)
