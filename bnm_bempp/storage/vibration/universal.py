"""Universal files (UFF, UNV), through pyuff.

The nodes are in dataset 15 or 2411, and the elements in 2412. Results are in 55 or 2414, with one dataset for
each frequency or mode, or in 58, with one for each node and direction.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import BnmError
from ...mesh.arguments import metres_per
from ...mesh.formats.elements import Block, Elements, Malformed
from ...mesh.geometry.measures import unit
from .series import Kind, Labels, Results

Dataset = dict[Any, Any]

# The shape of each kind of element, and its nodes in VTK's order. The file counts round a quadratic one.
_ELEMENTS = {
    **dict.fromkeys((41, 51, 61, 74, 91), ("triangle", [0, 1, 2])),
    **dict.fromkeys((42, 52, 62, 72, 92), ("triangle", [0, 2, 4, 1, 3, 5])),
    **dict.fromkeys((44, 54, 64, 71, 94), ("quad", [0, 1, 2, 3])),
    **dict.fromkeys((45, 55, 65, 75, 95), ("quad", [0, 2, 4, 6, 1, 3, 5, 7])),
    111: ("tetra", list(range(4))),
    112: ("wedge", list(range(6))),
    115: ("hexahedron", list(range(8))),
}
_WITH_AREA = range(40, 120)  # The other kinds are beams, springs, masses and rigid links.
_QUANTITIES = {8: "displacement", 11: "velocity", 12: "acceleration"}
_NORMAL_MODES = 2
_COMPLEX_MODES = 3, 7
_FREQUENCY_RESPONSE = 5
_COMPLEX = 5, 6  # The types of data in single and double precision.
_SPECTRA = 0, 4, 12  # Of the functions in dataset 58: general ones, frequency responses and spectra.
_OVER_FREQUENCY = 0, 18  # Their abscissa is unknown, or the frequency.
_GRAVITY = 9.80665
_READ = 15, 18, 55, 58, 164, 2411, 2412, 2414, 2420
_EXPORT_SKIN = "export the surface as shell elements"


def _datasets(path: Path) -> dict[int, list[Dataset]]:
    import pyuff

    file = pyuff.UFF(str(path))
    found: dict[int, list[Dataset]] = {kind: [] for kind in _READ}
    for number, kind in enumerate(file.get_set_types()):
        if kind in found:
            try:
                found[kind].append(file.read_sets(number))
            except Exception:  # pyuff raises nothing more particular.
                cure = _EXPORT_SKIN if kind == 2412 else "export translations alone, in single precision"
                raise Malformed(
                    f"pyuff cannot read its dataset {kind}; if the file is whole, {cure}"
                ) from None
    return found


def _blocks(datasets: list[Dataset], labels: Labels) -> Iterator[Block]:
    count = 0
    for kind, elements in (item for dataset in datasets for item in dataset.items()):
        if kind not in _WITH_AREA:
            continue
        if kind not in _ELEMENTS:
            raise Malformed(f"pyuff cannot read its elements of the kind {kind}; {_EXPORT_SKIN}")
        shape, order = _ELEMENTS[kind]
        nodes = labels.find(np.array([element["nodes_nums"] for element in elements])[:, order])
        yield Block(shape, nodes, count + np.arange(len(nodes)))
        count += len(nodes)


def _systems(datasets: dict[int, list[Dataset]]) -> dict[int, np.ndarray]:
    """The three axes and the origin of each system of coordinates, as rows. NaN for one that is not read."""
    found = {}
    for dataset in datasets[2420]:
        for label, kind, rows in zip(
            *(dataset[f"CS_{key}"] for key in ("sys_labels", "types", "matrices")), strict=True
        ):
            found[int(label)] = np.nan * rows if kind else rows
    for dataset in datasets[18]:
        keys = "cs_num", "cs_type", "ref_cs_num", "ref_o", "x_point", "xz_point"
        for label, kind, parent, origin, on_x, in_xz in zip(*(dataset[key] for key in keys), strict=True):
            x = unit(np.subtract(on_x, origin))
            y = unit(np.cross(np.subtract(in_xz, origin), x))
            rows = np.array([x, y, np.cross(x, y), origin])
            found[int(label)] = np.nan * rows if kind or parent else rows
    return found


def _frames(systems: dict[int, np.ndarray], labels: Any) -> np.ndarray:
    """(nodes, 4, 3). A system that the file does not define is the global one."""
    distinct, same = np.unique(labels, return_inverse=True)
    return np.array([systems.get(int(label), np.eye(4, 3)) for label in distinct])[same]


def _points(dataset: Dataset, systems: dict[int, np.ndarray]) -> np.ndarray:
    points = np.column_stack([dataset[axis] for axis in "xyz"])
    if dataset["type"] == 15 and not np.allclose(_frames(systems, dataset["def_cs"]), np.eye(4, 3)):
        raise Malformed("its nodes are in local coordinates; export them in the global system")
    return points


def _row_55(dataset: Dataset) -> tuple[Kind, float, np.ndarray] | None:
    analysis = dataset["analysis_type"]
    if analysis not in (_NORMAL_MODES, *_COMPLEX_MODES, _FREQUENCY_RESPONSE):
        return None
    frequency = abs(dataset["eig"].imag) / (2 * np.pi) if analysis in _COMPLEX_MODES else dataset["freq"]
    is_modal = analysis != _FREQUENCY_RESPONSE
    if dataset["spec_data_type"] not in (0, 1, *_QUANTITIES):
        return None
    kind = Kind(
        "" if is_modal else str(dataset["load_case"]), _QUANTITIES.get(dataset["spec_data_type"]), is_modal
    )
    return kind, frequency, np.column_stack([dataset[key] for key in ("r1", "r2", "r3")])


def _row_2414(dataset: Dataset) -> tuple[Kind, float, np.ndarray] | None:
    analysis = dataset["analysis_type"]
    if dataset["dataset_location"] != 1 or (quantity := _QUANTITIES.get(dataset["result_type"])) is None:
        return None
    if analysis == _FREQUENCY_RESPONSE:
        if "z" not in dataset:
            raise Malformed(
                "pyuff reads a response only as complex vectors in single precision; export it so"
            )
        values = np.column_stack([dataset[axis] for axis in "xyz"])
        return Kind(str(dataset["load_set"]), quantity, False), dataset["frequency"], values
    if analysis not in (_NORMAL_MODES, *_COMPLEX_MODES):
        return None
    values = np.array(dataset["data_at_node"])
    if dataset["data_type"] in _COMPLEX:
        values = values[:, 0::2] + 1j * values[:, 1::2]
    frequency = dataset["record12_field2"] or abs(dataset["record13_field2"]) / (2 * np.pi)
    return Kind("", quantity, True), frequency, values[:, :3]


def _metres_of(label: str, default: float) -> float:
    """The length of the unit in a label such as "mm/s" or "g"."""
    length = label.strip("() ").partition("/")[0].lower()
    with suppress(BnmError):
        return _GRAVITY if length == "g" else metres_per(length)
    return default


def _spectra(
    datasets: list[Dataset], labels: Labels, count: int, metres: float
) -> Iterator[tuple[Kind, float, np.ndarray]]:
    """The rows of dataset 58. A direction that was not measured is at rest."""
    groups: dict[Kind, list[Dataset]] = {}
    for one in datasets:
        is_spectrum = one["func_type"] in _SPECTRA and one["abscissa_spec_data_type"] in _OVER_FREQUENCY
        is_motion = one["ordinate_spec_data_type"] in (0, 1, *_QUANTITIES) and abs(one["rsp_dir"]) <= 3
        if is_spectrum and is_motion and one["ord_data_type"] in _COMPLEX:
            case = (
                f"{one['ref_node']}:{one['ref_dir']}" if one["func_type"] == 4 else str(one["load_case_id"])
            )
            groups.setdefault(Kind(case, _QUANTITIES.get(one["ordinate_spec_data_type"]), False), []).append(
                one
            )
    for kind, same in groups.items():
        frequencies = same[0]["x"]
        if not all(np.array_equal(one["x"], frequencies) for one in same):
            raise Malformed("its spectra have different frequencies; export them all with the same ones")
        if len({(one["rsp_node"], abs(one["rsp_dir"])) for one in same}) < len(same):
            raise Malformed("it has two spectra for one node and direction; export one kind of function")
        is_normal = not any(one["rsp_dir"] for one in same)
        values = np.zeros((len(frequencies), count, 1 if is_normal else 3), np.complex64)
        nodes = labels.find(np.array([one["rsp_node"] for one in same]))
        for node, one in zip(nodes, same, strict=True):
            if node >= 0 and (is_normal or one["rsp_dir"]):
                scale = _metres_of(one["ordinate_axis_units_lab"], metres) / metres
                values[:, node, abs(one["rsp_dir"]) - 1] = np.copysign(scale, one["rsp_dir"]) * one["data"]
        values[:, ~np.isin(np.arange(count), nodes)] = np.nan
        yield from ((kind, frequency, row) for frequency, row in zip(frequencies, values, strict=True))


def read(path: Path, metres: float | None) -> Results:
    """`metres` is the length of the unit that the user gives, if any."""
    datasets = _datasets(path)
    if not (nodes := datasets[15] + datasets[2411]):
        raise Malformed("it holds no nodes; export the geometry into the same file as the results")
    systems = _systems(datasets)
    points = np.vstack([_points(dataset, systems) for dataset in nodes])
    labels = Labels(np.concatenate([dataset["node_nums"] for dataset in nodes]))
    axes = _frames(systems, np.concatenate([dataset["disp_cs"] for dataset in nodes]))[:, :3]
    if np.isnan(axes).any():
        raise Malformed("its nodes have curved or nested systems; export the results in the global one")
    results = Results(Elements(points, list(_blocks(datasets[2412], labels))))
    results.metres = metres or next((1 / dataset["length"] for dataset in datasets[164]), None)

    rows = list(_spectra(datasets[58], labels, len(points), results.metres or 1.0))
    for dataset in datasets[55] + datasets[2414]:
        if (row := _row_55(dataset) if dataset["type"] == 55 else _row_2414(dataset)) is None:
            continue
        if dataset["type"] == 2414 and not np.allclose(axes, np.eye(3)):
            raise Malformed("its results may be in its nodes' own systems or not; export them without those")
        rows.append((*row[:2], labels.spread(dataset["node_nums"], row[2])))
    for kind, frequency, values in rows:
        results.add(
            kind, float(frequency), values if values.shape[1] == 1 else np.einsum("pa,pad->pd", values, axes)
        )
    return results
