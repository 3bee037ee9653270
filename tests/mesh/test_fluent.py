"""Fluent files, written here from the format's description: a row of unit cubes, or of squares."""

import numpy as np
import pytest
from mesh.bodies import area, loaded, volume

import bnm_bempp as bnm

INTERIOR, WALL = 2, 3


def section(kind, header, rows, precision):
    """`precision` is 0 for text, and 2 or 3 for binary."""
    start = f"({1000 * precision + kind} ({' '.join(f'{n:x}' for n in header)})\n(".encode()
    if precision:
        dtype = f"<f{4 * (precision - 1)}" if kind == 10 else "<i4"
        return (
            start
            + np.concatenate(rows).astype(dtype).tobytes()
            + b")\nEnd of Binary Section   %d)\n" % (1000 * precision + kind)
        )
    words = ("{}" if kind == 10 else "{:x}").format
    return start + "".join("\n" + " ".join(map(words, row)) for row in rows).encode() + b"))\n"


def duct(precision=0, counted=False, dim=3, middle=INTERIOR, zone_id="{}"):
    """Four cells, two of air and two of foam. Zone ids over 9 tell decimal from hexadecimal."""
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)] if dim == 3 else [(1,), (0,)]
    n = len(ring)
    across = [[n * x + i + 1 for i in range(n)] for x in range(5)]  # These face the cell at greater x.
    walls = (
        [
            [a[i], b[i], b[(i + 1) % 4], a[(i + 1) % 4]]
            for a, b in zip(across, across[1:], strict=False)
            for i in range(4)
        ]
        if dim == 3
        else [edge for a, b in zip(across, across[1:], strict=False) for edge in ([b[0], a[0]], [a[1], b[1]])]
    )
    zones = {
        (10, INTERIOR, "inside"): [[*across[x], x + 1, x] for x in (1, 3)],
        (11, middle, "middle"): [[*across[2], 3, 2]],
        (16, WALL, "piston"): [[*across[0], 1, 0]],
        (17, WALL, "casing"): [[*w, i // n + 1, 0] for i, w in enumerate(walls)] + [[*across[4], 0, 4]],
    }
    total = sum(map(len, zones.values()))
    data = f'(0 "a duct :-)")\n(2 {dim})\n(10 (0 1 {5 * n:x} 0 {dim}))\n'.encode()
    data += f"(13(0 1 {total:x} 0))\n(12 (0 1 4 0))\n".encode()
    data += b'(37 ((title "a ) b") (empty ())))\n'
    data += section(10, [1, 1, 5 * n, 1, dim], [(x, *at) for x in range(5) for at in ring], precision)
    first = 1
    for (zone, condition, _), rows in zones.items():
        header = [zone, first, first + len(rows) - 1, condition, 0 if counted else n]
        data += section(13, header, [[n] * counted + row for row in rows], precision)
        first += len(rows)
    data += b"(12 (2 1 2 1 4))\n" + section(12, [3, 3, 4, 1, 0], [[4, 4]], precision)
    names = [(zone, name) for zone, _, name in zones] + [(2, "air"), (3, "foam")]
    return data + "".join(f"(45 ({zone_id.format(zone)} wall {name} 1)())\n" for zone, name in names).encode()


def from_bytes(tmp_path, data, name="duct.msh", **options):
    (tmp_path / name).write_bytes(data)
    return loaded(tmp_path / name, **options)


def areas(mesh):
    return pytest.approx({name: area(mesh, name) for name in mesh.patches})


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("precision", [0, 2, 3])
@pytest.mark.parametrize(("dim", "half"), [(3, 9), (2, 5)])
@pytest.mark.filterwarnings("ignore:.*inside other solids")
def test_zones_are_patches_and_inner_faces_go(tmp_path, precision, counted, dim, half):
    mesh = from_bytes(tmp_path, duct(precision, counted, dim))
    assert (mesh.dim, mesh.faults, len(mesh.repairs)) == (dim, (), 1) and volume(mesh) == pytest.approx(4)
    assert areas(mesh) == {"piston": 1, "casing": 2 * half - 1, "air": half, "foam": half}


def test_inner_faces_part_the_zones_of_cells(tmp_path):
    mesh = from_bytes(tmp_path, duct(zone_id="{:x}"), "duct.cas", inner_faces=True)
    assert areas(mesh) == {"piston": 1, "casing": 17, "air": 9, "foam": 9, "air|foam": 1, "middle": 1}


def test_a_wall_between_cells_is_reported_or_kept(tmp_path):
    data = duct(middle=WALL).replace(b"(12 (2 1 2 1 4))", b"(12 (2 1 4 1 4))")
    (tmp_path / "a.msh").write_bytes(data.replace(section(12, [3, 3, 4, 1, 0], [[4, 4]], 0), b""))
    with pytest.warns(bnm.BnmWarning, match="'middle'.*inner_faces"):
        assert area(bnm.load_mesh(tmp_path / "a.msh")) == pytest.approx(18)
    assert area(loaded(tmp_path / "a.msh", inner_faces=True), "middle") == pytest.approx(1)


def test_hanging_nodes_are_refused_by_name(tmp_path):
    with pytest.raises(bnm.BnmError, match="face tree"):
        from_bytes(tmp_path, duct() + b"(59 (1 1 a b)(\n2 3 4\n))\n")


@pytest.mark.parametrize("precision", [0, 3])
def test_a_cut_off_file_is_refused(tmp_path, precision):
    data = duct(precision)
    for length in range(1, data.index(b"(12 (2") - 1, 7):
        with pytest.raises(bnm.BnmError):
            from_bytes(tmp_path, data[:length])
