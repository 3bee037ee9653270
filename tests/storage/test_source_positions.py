"""Points from SOFA files and from Mesh2HRTF's Nodes.txt."""

import netCDF4
import numpy as np
import pytest

import bnm_bempp as bnm

POINTS = np.array([[0, 1.5, 0], [1, 0, -1], [-2, 0, 0]])
SPHERICAL = np.array([[90, 0, 1.5], [0, -45, np.sqrt(2)], [180, 0, 2]])
DEGREES = "degree, degree, metre"
NODES = "3\n300000 0.0 1.5 0.0\n300001 1.0 0.0 -1.0\n300002 -2.0 0.0 0.0\n"


def sofa(path, source, **others):
    """Each variable is (values, Type, Units)."""
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, *texts) in (others | ({"SourcePosition": source} if source else {})).items():
            axes = [file.createDimension(f"{name}{i}", n) for i, n in enumerate(np.shape(values))]
            variable = file.createVariable(name, "f8", axes)
            variable[:] = values
            variable.setncatts(
                {key: text for key, text in zip(("Type", "Units"), texts, strict=True) if text}
            )
    return path


@pytest.mark.parametrize(
    "source",
    [
        (POINTS, "cartesian", "metre"),
        (100 * POINTS, "Cartesian", "cm, cm, cm"),
        (SPHERICAL, "spherical", DEGREES),
        (SPHERICAL % 360, "spherical", "degrees degrees meters"),
        (SPHERICAL * [np.pi / 180, np.pi / 180, 1000], "spherical", "radian,radian,millimetre"),
    ],
)
def test_sofa_positions_are_read_as_declared(source, tmp_path):
    pose = {"ListenerView": ([[0, 0, 1]], "spherical", DEGREES), "ListenerUp": ([[0, 90, 1]], "", "")}
    assert bnm.load_points(sofa(tmp_path / "unnamed", source, **pose)) == pytest.approx(POINTS)


@pytest.mark.parametrize(
    ("source", "others", "message"),
    [
        (None, {}, "no SourcePosition"),
        ((SPHERICAL, "", DEGREES), {}, "has the Type"),
        ((SPHERICAL, "spherical", ""), {}, "declare them"),
        ((SPHERICAL, "spherical", "metre"), {}, "declare them"),
        ((SPHERICAL, "cartesian", DEGREES), {}, "no length"),
        (([[0, 135, 1]], "spherical", DEGREES), {}, "past a pole"),
        ((POINTS[:, :2], "cartesian", "metre"), {}, "shape"),
        ((np.ma.masked_equal(POINTS, -2), "cartesian", "metre"), {}, "lacks a number in row 3"),
        ((POINTS, "cartesian", "metre"), {"ListenerPosition": ([[1, 0, 0]], "cartesian", "metre")}, "origin"),
        ((POINTS, "cartesian", "metre"), {"ListenerView": ([[0, 1, 0]], "cartesian", "metre")}, "along x"),
        ((POINTS, "cartesian", "metre"), {"ListenerUp": ([[0, 1, 0]], "", "")}, "along z"),
    ],
)
def test_ambiguous_sofa_files_are_refused(source, others, message, tmp_path):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.load_points(sofa(tmp_path / "set.sofa", source, **others))


def test_damaged_sofa_files_and_another_unit_are_refused(tmp_path):
    path = sofa(tmp_path / "set.sofa", (POINTS, "cartesian", "metre"))
    with pytest.raises(bnm.BnmError, match="in metre, and unit is 'mm'"):
        bnm.load_points(path, "mm")
    for data in (path.read_bytes()[:600], b"", NODES.encode()):
        path.write_bytes(data)
        with pytest.raises(bnm.BnmError, match="damaged or is not a SOFA file"):
            bnm.load_points(path)


def test_a_huge_count_in_a_small_file_is_refused_unread(tmp_path):
    with netCDF4.Dataset(tmp_path / "set.sofa", "w") as file:
        axes = file.createDimension("M", 2 * 10**9), file.createDimension("C", 3)
        file.createVariable("SourcePosition", "f8", axes, chunksizes=(1000, 3))
    with pytest.raises(bnm.BnmError, match=r"set\.sofa.*at most 1,000,000 positions"):
        bnm.load_points(tmp_path / "set.sofa")


@pytest.mark.parametrize(
    "text", [NODES, NODES.replace(" ", "\t"), "\ufeff" + NODES.replace("\n", " \r\n\r\n")]
)
def test_nodes_are_read(text, tmp_path):
    (path := tmp_path / "Nodes.txt").write_bytes(text.encode())
    assert np.array_equal(bnm.load_points(path), POINTS)
    assert bnm.load_points(path, "mm") == pytest.approx(POINTS / 1000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4" + NODES[1:], "announces 4 nodes, and 3 follow"),
        ("2" + NODES[1:], "announces 2 nodes, and 3 follow"),
        (NODES[:-5], "Line 4 .* has 3 values"),
        (NODES.replace("300002", "300001"), "Line 4 .* has the id"),
        (NODES.replace("300002", "0.5"), "Line 4 .* has the id"),
        (NODES.replace("1.5", "nan"), "Line 2 .* 'nan'"),
        ("1\n0 1 2 3 2 0 1\n", "has 7 values"),
    ],
)
def test_damaged_nodes_are_refused(text, message, tmp_path):
    (path := tmp_path / "Nodes.txt").write_text(text)
    with pytest.raises(bnm.BnmError, match=message):
        bnm.load_points(path)
