"""The formats of VTK and of meshio, in which only the names of the arrays say what they hold."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...mesh.formats.elements import Malformed
from ...mesh.formats.skin_values import elements_of
from .series import Kind, Results

_NUMBER = r"\d+(?:\.\d*)?(?:e[+-]?\d+)?"
_FREQUENCY = re.compile(
    rf"(?:f(?:req(?:uency)?)?[=_ ]?)?(?P<a>{_NUMBER})[ _]?(?P<kilo>k?)hz|freq(?:uency)?[=_ ]?(?P<b>{_NUMBER})"
)
_PARTS = {
    **dict.fromkeys(("re", "real"), "real"),
    **dict.fromkeys(("im", "imag", "imaginary"), "imaginary"),
    **dict.fromkeys(("abs", "mag", "magnitude", "amp", "amplitude", "phase", "arg"), "polar"),
}
_QUANTITIES = {"velocity": r"v|vel\w*", "displacement": r"u|disp\w*|defl\w*", "acceleration": r"a|acc\w*"}
_MODE = r"modes?|modal|modeshapes?|eigen\w*"
_STATED = "frequency", "frequencies", "freq", "timevalue"  # Field data of these names hold frequencies.


def _frequency_in(text: str) -> float | None:
    found = _FREQUENCY.search(text.lower())
    return None if found is None else float(found["a"] or found["b"]) * (1000 if found["kilo"] else 1)


def _add_arrays(results: Results, arrays: Mapping[str, np.ndarray], stated: list[float]) -> None:
    """Add the vectors of one file or step, whose frequencies may be `stated` apart from their names."""
    found: dict[Kind, dict[tuple[float | None, tuple[int, ...]], dict[str, np.ndarray]]] = {}
    dim = results.elements.points.shape[1]
    for name, array in arrays.items():
        spaced = re.sub(r"(?<=[a-z])(?=Re|Im)", " ", re.sub(r"^DISPI$", "disp im", name))
        words = re.findall(r"[a-z]+|\d+", _FREQUENCY.sub(" ", spaced.lower()))
        part = next((_PARTS[word] for word in words if word in _PARTS), "real")
        numbers = tuple(int(word) for word in words if word.isdigit())
        words = [word for word in words if word not in _PARTS and not word.isdigit()]
        values = np.asarray(array).reshape(len(array), -1)
        if part == "polar" or values.shape[1] not in ((1,) if {"normal", "vn"} & set(words) else ()) + (
            dim,
            3,
        ):
            continue
        named = (key for key, form in _QUANTITIES.items() if any(re.fullmatch(form, word) for word in words))
        quantity = next(named, "velocity" if "vn" in words else None)
        kind = Kind("_".join(words), quantity, any(re.fullmatch(_MODE, word) for word in words))
        found.setdefault(kind, {}).setdefault((_frequency_in(name), numbers), {})[part] = values
    for kind, rows in found.items():
        keys = sorted(rows, key=lambda key: (key[1], key[0] or 0))
        for key, frequency in zip(
            keys, stated if len(stated) == len(keys) else [None] * len(keys), strict=True
        ):
            if "real" not in rows[key]:
                raise Malformed(f"its array {kind.case!r} has no real part; name the two parts _re and _im")
            values = rows[key]["real"] + 1j * rows[key].get("imaginary", 0)
            results.add(kind, frequency if key[0] is None else key[0], values)


def _vtk_dataset(path: Path) -> Any:
    """VTK reads more kinds of cell than meshio does. After a complaint it returns garbage."""
    import pyvista

    with pyvista.VtkErrorCatcher(send_to_logging=False) as complaints:
        dataset = pyvista.read(path)
    if complaints.events:
        raise Malformed("it is cut off or damaged; export it again")
    return dataset


def _steps(path: Path) -> Iterator[tuple[Any, Mapping[str, np.ndarray], list[float]]]:
    """The mesh, the arrays and the stated frequencies of each step in a file."""
    import meshio

    suffix = path.suffix.lower()
    if suffix == ".pvd":
        from pyvista import PVDReader

        for entry in PVDReader(path).datasets:
            yield from ((mesh, arrays, [entry.time]) for mesh, arrays, _ in _steps(path.parent / entry.path))
    elif suffix in (".xdmf", ".xmf") and b"Temporal" in path.read_bytes():
        with meshio.xdmf.TimeSeriesReader(path) as reader:
            mesh = meshio.Mesh(*reader.read_points_cells())
            for step in range(reader.num_steps):
                frequency, arrays, _ = reader.read_data(step)
                yield mesh, arrays, [frequency]
    else:
        try:
            mesh = _vtk_dataset(path) if suffix in (".vtu", ".vtp", ".vtk", ".pvtu") else meshio.read(path)
        except (meshio.ReadError, SystemExit):
            raise Malformed("meshio cannot read it; save it as .vtu, .xdmf, .op2, .unv or .frd") from None
        fields = {name.lower(): values for name, values in mesh.field_data.items()}
        stated = next((np.ravel(fields[name]).tolist() for name in _STATED if name in fields), None)
        in_name = _frequency_in(path.stem)
        yield mesh, dict(mesh.point_data), stated or ([] if in_name is None else [in_name])


def read(paths: list[Path]) -> Results:
    """The results of one file, or of several on one mesh."""
    results = None
    for mesh, arrays, stated in (step for path in paths for step in _steps(path)):
        if results is None and (elements := elements_of(mesh)) is not None:
            results = Results(elements)
        if results is None or not np.array_equal(mesh.points, results.elements.points):
            raise Malformed("its steps are on different meshes; save them on the mesh at rest")
        _add_arrays(results, arrays, stated)
    if results is None:
        raise Malformed("it holds no steps; export it again")
    return results
