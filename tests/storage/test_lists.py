"""Point lists and tables as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnm_bempp as bnm

POINTS = np.array([[0.5, -1.25, 2], [1500, 0, 0.125]])
TABLE = bnm.Table([100, 2500], [415.5 - 20j, 800])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def write(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return path

    path = tmp_path_factory.mktemp("lists") / "list.csv"
    return write


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25,2\n1500,0,0.125",
        "Microphones, hall 2 (März)\n\nX,Y,Z\n0.5,-1.25,2\n,,\n1500,0,0.125\n\n",
        "Microphones;;\r\n0,5;-1,25;2\r\n1500;0;0,125\r\n",
        "sep=;\nname;z [m];y [m];x [m];\nNo. 1;2;-1,25;0,5;\nB;0,125;0;1500;\n",
        '"0,5","-1,25",2\r1500,0,"0,125"\r',
        "0,5 -1,25 2\n1500   0 0,125",
        "# x y z\n 5.0e-01 \u22121.25 +2\n# the far one\n1.5D3 0 .125\n",
        "id\tx\ty\tz\n-\tmm\tmm\tmm\n1\t500\t-1250\t2000\n2\t1500000\t0\t125\n",
        "x (cm)  y (cm)  z (cm)\n50 -125 200\n150000 0 12.5",
        "x_mm, y in m, z/cm, normal_x\n500, -1.25, 200, 1\n1500000, 0, 12.5, 1",
        "0.5\t-1.25\t2\n1,500.0\t0\t0.125",
        "0,5;-1,25;2\n1.500,0;0;0,125",
        "mic_x_m,Y in (m),z_in_mm\n0.5,-1.25,2000\n1500,0,125",
        "X coordinate,pos_y,Points:z\n0.5,-1.25,2\n1500,0,0.125",
        "```csv\n0.5,-1.25,2\n1500,0,0.125\n```",
        "front,0.5,-1.25,2\nback,1500,0,0.125",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_points_as_people_save_them(saved, text, encoding):
    assert bnm.load_points(saved(text, encoding)) == pytest.approx(POINTS)


@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), (" ", ","), ("  ", ".")]),
    st.one_of(st.none(), st.permutations(range(3))),
    st.sampled_from(["", "Points\n"]),
)
def test_any_layout_gives_the_same_points(saved, points, marks, order, title):
    (separator, decimal), columns = marks, order or range(3)
    header = [separator.join("XyZ"[i] for i in order)] if order else []
    rows = [separator.join(f"{point[i]:.17e}".replace(".", decimal) for i in columns) for point in points]
    assert np.array_equal(bnm.load_points(saved(title + "\n".join(header + rows))), points)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("1;2;1,500\n", "may be decimal or may separate thousands; write 1,5000 or 1500"),
        ("1;2;1.500\n", "may be decimal"),
        ("0,5;2;1.500\n", "one decimal mark"),
        ("0,5,1,25,2,0\n", "6 numbers in a row"),
        ("x,y,z\n0,5,1,2\n", "Line 2 .* more values"),
        ("1,2,3\n4,5\n", "Line 2 .* nothing in column 3"),
        ("1,2\n4,5,6\n", "Line 1 .* nothing in column 3"),
        ("o.5,1,2\n4,5,6\n", "Line 1 .* 'o.5'"),
        ("1,2,3\n#DIV/0!,5,6\n", "'#DIV/0!'"),
        ("1,2,3\n#N/A,5,6\n", "'#N/A'"),
        ("1,2,nan\n4,5,6", "'nan'"),
        ("1,2,1e999\n", "too large"),
        ("r,theta,phi\n1,2,3\n", "name them x, y, z"),
        ("x,y,z,x\n1,2,3,4\n", "one column for x"),
        ("x [mm],y,z\n1,2,3\n", "only some"),
        ("x [deg],y [deg]\n1,2\n", "unknown unit"),
        ("All in mm\nx,y,z\n1,2,3\n", "names a unit"),
        ("0,1,2\n0.5,0.25,1\n", "pandas"),
        ("0;1\n3;4\n", "pandas"),
        ('x",y",z"\n10,20,30\n', "unknown unit"),
        ("x',y'\n10,20\n", "unknown unit"),
        ('10",20",30\n1,2,3\n', "Line 1"),
        ('"x, мм","y, мм"\n500,250\n', "unknown unit"),
        ("x/毫米,y/毫米\n500,250\n", "unknown unit"),
        ("x in Zoll,y in Zoll\n10,20\n", "unknown unit"),
        ("x_10mm,y_10mm\n10,20\n", "factor"),
        ("Units: cubits\nx,y,z\n1,2,3\n", "names a unit"),
        ("Координаты в мм\nx,y,z\n1,2,3\n", "names a unit"),
        ("1,2,3,braccia\n4,5,6,braccia\n", "may be a unit"),
        ("1 palmo 2 palmo 3 palmo\n", "may be a unit"),
        ("[[0.5 0.25 1. ]\n [0.6 0.25 1. ]]\n", "in column 1"),
        ("x=0.5,0.25,1\nx=0.6,0.25,1\n", "in column 1"),
        ("~1,2,3\n~4,5,6\n", "in column 1"),
        ("PK\x03\x04\0\0", "not text"),
    ],
)
def test_doubtful_points_are_refused(saved, text, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.load_points(saved(text))


def test_the_unit_is_the_callers_or_the_headers(saved, tmp_path):
    assert bnm.load_points(saved("All in mm\n1,2"), "mm") == pytest.approx(np.array([[1e-3, 2e-3]]))
    with pytest.raises(bnm.BnmError, match="unit given is 'cm'"):
        bnm.load_points(saved("x [mm],y [mm]\n1,2"), "cm")
    with pytest.raises(bnm.BnmError, match="Cannot read"):
        bnm.load_points(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    "text",
    [
        "100,415.5,-20\n2500,800,0",
        "Foam 25 mm\nIm(Z);Re(Z);Frequency [kHz]\n0;800;2,5\n-20;415,5;0,1",
        "f (Hz)\tZ_real (Pa·s/m)\tZ_imag (Pa·s/m)\n100\t415.5\t-20\n2500\t800\t0",
    ],
)
def test_tables_as_people_save_them(saved, text):
    assert bnm.load_table(saved(text, "cp1252")) == TABLE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frequency,magnitude,phase\n100,1,90", "convert it to real and imaginary parts"),
        ("frequency,value,phase\n100,1,90", "the column 'phase'"),
        ("frequency,velocity [mm/s]\n100,1", "unknown word or unit"),
        ("Measured in kHz\n1,2\n2,3", "unit of frequency"),
        ("Absorption in percent\nf,value\n125,10\n250,30", "speaks of absorption"),
        ("Carpet, reflection\nf,value\n125,0.1", "'reflection'"),
        ("100\t85.2\t-170\n200\t88\t175", "real and imaginary parts, or a level"),
        ("100 85.2\n200 88", "real and imaginary parts, or a level"),
        ("100 6.5 35\n200 7 -20", "real and imaginary parts, or a level"),
        ("0,1,2\n100,400,20", "pandas"),
        ("100,1\n100,2", "list.csv.* 100 Hz twice"),
        ("100\n200", "1 numbers in a row"),
    ],
)
def test_doubtful_tables_are_refused(saved, text, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.load_table(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "Absorption coefficient of the carpet\n125,0.1\n250,0.3\n500,0.5\n1000,0.6",
        "Hz;Alpha\n125;0,1\n250;0,3\n500;0,5\n1000;0,6",
        "frequency,absorption coefficient [-]\n125,0.1\n250,0.3\n500,0.5\n1000,0.6",
        "Material,125,250,500,1000\nCarpet,0.1,0.3,0.5,0.6",
    ],
)
def test_absorption_coefficients_are_read_in_a_column_or_a_row(saved, text):
    assert bnm.load_table(saved(text)) == bnm.Table([125, 250, 500, 1000], [0.1, 0.3, 0.5, 0.6])
