"""Result files of each kind give the same velocities, in SI units and for exp(-i omega t).

Every file holds one motion of a plate in millimetres. Its displacement lags by 0.3 radians, and so has the
phase -0.3 in the file's convention of exp(+j omega t).
"""

import meshio
import numpy as np
import pytest
import pyvista

import bnm_bempp as bnm
from bnm_bempp.mesh.formats.elements import Malformed
from bnm_bempp.storage.vibration import Request, load_vibration, vibration_of

POINTS = np.array([[10.0, 0, 0], [30, 0, 0], [30, 20, 0], [10, 20, 0], [50, 10, 0]])
CELLS = {"quad": np.array([[0, 1, 2, 3]]), "triangle": np.array([[1, 4, 2]])}
LABELS = np.array([7, 3, 50, 4, 9])
FREQUENCIES = np.array([100.0, 250.0])
OMEGAS = 2 * np.pi * FREQUENCIES[:, None, None]
AMPLITUDES = np.arange(1, 31).reshape(2, 5, 3) / 100
DISPLACEMENTS = AMPLITUDES * np.exp(-0.3j)
IN_FILE = {
    "displacement": DISPLACEMENTS,
    "velocity": 1j * OMEGAS * DISPLACEMENTS,
    "acceleration": -(OMEGAS**2) * DISPLACEMENTS,
}


def read(*paths, metres=1e-3, **options):
    return vibration_of(Request(list(paths), metres, **options))


def at_points(vibration):
    """Its velocities in the order of `POINTS`."""
    rows = np.linalg.norm(vibration.points - 1e-3 * POINTS[:, None], axis=2).argmin(axis=1)
    assert vibration.points[rows] == pytest.approx(1e-3 * POINTS)
    return vibration.velocities[:, rows]


def check(vibration):
    """In time, the displacement is A cos(omega t - 0.3). So the velocity is -A omega sin(omega t - 0.3)."""
    assert vibration.frequencies == pytest.approx(FREQUENCIES) and not vibration.modes
    for time in (0.0, 0.0007):
        found = (at_points(vibration) * np.exp(-1j * OMEGAS * time)).real
        assert found == pytest.approx(-1e-3 * AMPLITUDES * OMEGAS * np.sin(OMEGAS * time - 0.3), rel=1e-3)


def write_vtu(path, arrays):
    meshio.write(path, meshio.Mesh(POINTS, CELLS, point_data=arrays))
    return path


@pytest.mark.parametrize(
    ("quantity", "real", "imaginary"),
    [
        ("displacement", "u_re_{}Hz", "u_im_{}Hz"),
        ("velocity", "Velocity (real) @ freq={}", "Velocity (imag) @ freq={}"),
        ("acceleration", "accelerationRe {} Hz", "accelerationIm {} Hz"),
    ],
)
def test_a_vtu_file_names_its_quantity_parts_and_frequencies(tmp_path, quantity, real, imaginary):
    arrays = {"Normals": POINTS, "temperature": LABELS}
    for frequency, values in zip(FREQUENCIES, IN_FILE[quantity], strict=True):
        arrays |= {real.format(frequency): values.real, imaginary.format(frequency): values.imag}
    check(read(write_vtu(tmp_path / "plate.vtu", arrays)))


def test_one_file_for_each_frequency_in_a_list_or_a_collection(tmp_path):
    names = ["plate_100Hz.vtu", "plate_0.25kHz.vtu"]
    paths = [
        write_vtu(tmp_path / name, {"DISP": u.real, "DISPI": u.imag})
        for name, u in zip(names, DISPLACEMENTS, strict=True)
    ]
    check(load_vibration(paths, "mm"))
    entries = "".join(
        f'<DataSet timestep="{f}" part="0" file="{name}"/>'
        for f, name in zip(FREQUENCIES, names, strict=True)
    )
    (tmp_path / "all.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>'
    )
    check(read(tmp_path / "all.pvd"))
    assert at_points(read(*paths, conjugate=False)) == pytest.approx(-1e-3j * OMEGAS * DISPLACEMENTS)


def test_an_xdmf_series_has_frequencies_for_times(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # meshio writes the data's file there.
    with meshio.xdmf.TimeSeriesWriter("plate.xdmf") as writer:
        writer.write_points_cells(POINTS, list(CELLS.items()))
        for frequency, values in zip([0, *FREQUENCIES], [DISPLACEMENTS[0], *DISPLACEMENTS], strict=True):
            writer.write_data(frequency, point_data={"real_f": values.real, "imag_f": values.imag})
    check(read(tmp_path / "plate.xdmf", quantity="displacement"))
    with pytest.raises(Malformed, match="does not say what 'f' is"):
        read(tmp_path / "plate.xdmf")


def test_modes_keep_their_shapes_and_are_ordered_by_their_numbers(tmp_path):
    path = write_vtu(tmp_path / "modes.vtu", {"mode_10": AMPLITUDES[1], "mode_9": AMPLITUDES[0]})
    with pytest.raises(Malformed, match="does not state its frequencies"):
        read(path)
    grid = pyvista.read(path)
    grid.field_data["Frequencies"] = [80.0, 80.0]
    grid.save(path)
    modes = read(path)
    assert modes.modes and modes.frequencies.tolist() == [80, 80]
    assert at_points(modes) == pytest.approx(1e-3 * AMPLITUDES)


def test_several_cases_and_damaged_files_are_refused(tmp_path):
    path = write_vtu(tmp_path / "100Hz.vtu", {"u idle": AMPLITUDES[0], "u full load": AMPLITUDES[1]})
    with pytest.raises(Malformed, match="the cases 'u_idle', 'u_full_load'"):
        read(path)
    assert at_points(read(path, case="U full load")) == pytest.approx(-1e-3j * OMEGAS[0] * AMPLITUDES[1:])
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(bnm.BnmError, match="100Hz.vtu.*cut off or damaged"):
        load_vibration(path)


def write_universal(path, results, systems=0):
    pyuff = pytest.importorskip("pyuff")
    x, y, z = POINTS.T
    zeros = np.zeros(5, int)
    units = {
        "type": 164,
        "units_code": 5,
        "units_description": "mm",
        "length": 1e3,
        "force": 1e3,
        "temp": 1.0,
        "temp_offset": 0.0,
    }
    nodes = {
        "type": 15,
        "node_nums": LABELS,
        "def_cs": zeros,
        "disp_cs": zeros + systems,
        "color": zeros,
        "x": x,
        "y": y,
        "z": z,
    }
    pyuff.UFF(str(path)).write_sets([units, nodes, *results], "add", force_double=False)
    lines = ["    -1", "  2412"]
    for number, (kind, cells) in enumerate(zip((94, 91), CELLS.values(), strict=True), 1):
        lines += [
            "".join(f"{n:10}" for n in row) for row in ([number, kind, 1, 1, 7, cells.size], LABELS[cells[0]])
        ]
    # The local x, y and z of system 1 are the global y, z and x.
    lines += [
        "    -1",
        "    -1",
        "  2420",
        "1",
        "part",
        "1 0 8",
        "turned",
        "0 1 0",
        "0 0 1",
        "1 0 0",
        "0 0 0",
        "    -1",
    ]
    with open(path, "a") as file:
        file.write("\n".join(lines) + "\n")
    return path


def test_a_universal_file_with_a_dataset_for_each_frequency(tmp_path):
    kind = {
        "type": 55,
        "model_type": 1,
        "analysis_type": 5,
        "data_ch": 2,
        "spec_data_type": 12,
        "load_case": 1,
    }
    results = [
        kind
        | {"freq_step_n": 1, "freq": frequency, "node_nums": LABELS[::-1]}
        | dict(zip(("r1", "r2", "r3"), values[::-1].T, strict=True))
        for frequency, values in zip(FREQUENCIES, IN_FILE["acceleration"], strict=True)
    ]
    check(read(write_universal(tmp_path / "plate.unv", results), metres=None))


def test_a_scan_with_a_spectrum_for_each_node_in_its_own_axes_and_unit(tmp_path):
    kind = {
        "type": 58,
        "binary": 0,
        "func_type": 4,
        "ord_data_type": 5,
        "ref_node": 0,
        "ref_dir": 0,
        "abscissa_spacing": 0,
        "x": FREQUENCIES,
    }
    kind |= {
        "abscissa_spec_data_type": 18,
        "ordinate_spec_data_type": 11,
        "ordinate_axis_units_lab": "m/s",
        "orddenom_spec_data_type": 0,
    }
    kind |= {"rsp_ent_name": "NONE", "ref_ent_name": "NONE"}
    results = [
        kind
        | {
            "rsp_node": label,
            "rsp_dir": local,
            "data": np.sign(local) * 1e-3 * IN_FILE["velocity"][:, node, axis],
        }
        for node, label in enumerate(LABELS)
        for local, axis in ((1, 1), (-2, 2), (3, 0))
    ]
    check(read(write_universal(tmp_path / "scan.uff", results, systems=1), metres=None))
    assert len(read(write_universal(tmp_path / "part.uff", results[:-3], systems=1)).points) == 4


def test_an_frd_file_with_twin_modes_at_a_frequency_of_its_response(tmp_path):
    pytest.importorskip("pyvista_frd")

    def table(rows):
        return [
            f" -1{label:10}" + "".join(f"{x:12.5E}" for x in row)
            for label, row in zip(LABELS, rows, strict=True)
        ] + [" -3"]

    lines = ["    1C", f"    2C{5:30}{1:38}", *table(POINTS), f"    3C{2:30}{1:38}"]
    for number, (kind, cells) in enumerate(zip((9, 7), CELLS.values(), strict=True), 1):
        lines += [f" -1{number:10}{kind:5}    0    1", " -2" + "".join(f"{n:10}" for n in LABELS[cells[0]])]
    lines.append(" -3")
    steps = [(1, 2, 100, {"DISP": shape}) for shape in AMPLITUDES]
    steps += [
        (2, 1, f, {"DISP": u.real, "DISPI": u.imag}) for f, u in zip(FREQUENCIES, DISPLACEMENTS, strict=True)
    ]
    for number, (step, analysis, frequency, arrays) in enumerate(steps, 1):
        for name, rows in arrays.items():
            lines += [
                f"    1PSTEP{number:26}{1:12}{step:12}",
                f"  100CL{100 + number:5}{frequency:12.6f}{5:12}{analysis:22}{number:5}{1:12}",
            ]
            lines += [
                f" -4  {name:8}    3    1",
                *(f" -5  D{axis}          1    2    {axis}    0" for axis in "123"),
                *table(rows),
            ]
    (tmp_path / "plate.frd").write_text("\n".join([*lines, " 9999\n"]))
    check(read(tmp_path / "plate.frd"))
    assert at_points(read(tmp_path / "plate.frd", modes=True)) == pytest.approx(1e-3 * AMPLITUDES)


@pytest.mark.parametrize("system", ["R", "C", "S"])
def test_an_op2_file_in_local_axes_with_its_deck_beside_it(tmp_path, monkeypatch, system):
    monkeypatch.setattr(np, "in1d", np.isin, raising=False)
    op2 = pytest.importorskip("pyNastran.op2.op2")
    from pyNastran.op2.tables.oug.oug_displacements import ComplexDisplacementArray

    # The system's x, y and z are the basic y, z and x.
    deck = [
        "SOL 111",
        "CEND",
        "BEGIN BULK",
        f"CORD2{system},5,0,0.,0.,-9.,1.,0.,-9.",
        ",0.,1.,-9.",
        "CQUAD4,1,1,7,3,50,4",
        "CTRIA3,2,2,3,9,50",
    ]
    deck += [f"GRID,{label},,{x},{y},{z},5" for label, (x, y, z) in zip(LABELS, POINTS, strict=True)]
    (tmp_path / "plate.bdf").write_text("\n".join([*deck, "ENDDATA\n"]))
    radial = POINTS + [0, 0, 9]
    around = np.cross([1, 0, 0], radial)
    axes = {
        "R": np.tile([[[0.0, 1, 0]], [[0, 0, 1]], [[1, 0, 0]]], (1, 5, 1)),
        "C": np.array([radial * [0, 1, 1], around, np.tile([1, 0, 0], (5, 1))]),
        "S": np.array([radial, np.cross(around, radial), around]),
    }[system]
    local = np.einsum("apd,fpd->fpa", axes / np.linalg.norm(axes, axis=2, keepdims=True), DISPLACEMENTS)
    data = np.pad(local, ((0, 0), (0, 0), (0, 3))).astype(np.complex64)
    file = op2.OP2(debug=None, mode="msc")
    nodes = np.column_stack([LABELS, np.ones(5)]).astype(np.int32)
    file.displacements[1] = ComplexDisplacementArray.add_freq_case(
        "OUGV1", nodes, data, 1, FREQUENCIES.astype(np.float32)
    )
    file.write_op2(str(tmp_path / "plate.op2"), nastran_format="msc")
    vibration = read(tmp_path / "plate.op2")
    check(vibration)
    assert list(vibration.mesh.patches) == ["1", "2"]
