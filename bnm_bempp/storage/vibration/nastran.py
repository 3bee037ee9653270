"""Nastran's OP2 files, through pyNastran."""

from pathlib import Path
from typing import Any

import numpy as np

from ...mesh.formats.elements import Block, Elements, Malformed, tag_groups
from .series import Kind, Labels, Results

# Each element's shape, and its number of corners.
_SHAPES = {
    **dict.fromkeys(("CTRIA3", "CTRIA6", "CTRIAR"), ("triangle", 3)),
    **dict.fromkeys(("CQUAD4", "CQUAD8", "CQUAD", "CQUADR", "CSHEAR"), ("quad", 4)),
    "CTETRA": ("tetra", 4),
    "CPYRAM": ("pyramid", 5),
    "CPENTA": ("wedge", 6),
    "CHEXA": ("hexahedron", 8),
}
_TABLES = {
    "displacements": "displacement",
    "velocities": "velocity",
    "accelerations": "acceleration",
    "eigenvectors": "displacement",
}
_NORMAL_MODES = 2  # Nastran's codes for the kinds of analysis.
_FREQUENCY_RESPONSE = 5
_COMPLEX_MODES = 9
_FLUID = -1  # In place of a grid's displacement system.


def _read_with_geometry(path: Path) -> tuple[Any, Any]:
    """The results, and the model. That is the deck beside the file, if the file holds none."""
    # pyNastran 1.4.1 needs this function, which NumPy 2.4 has dropped. This runs in a process of its own.
    vars(np).setdefault("in1d", lambda values, among, **options: np.isin(np.ravel(values), among, **options))
    from pyNastran.bdf.bdf import read_bdf
    from pyNastran.op2.op2_geom import read_op2_geom

    results = read_op2_geom(
        path, include_results=list(_TABLES), validate=False, xref=False, build_dataframe=False, debug=None
    )
    if results.nodes and results.elements:
        return results, results
    for deck in (path.with_suffix(suffix) for suffix in (".bdf", ".dat", ".nas", ".fem")):
        if deck.is_file():
            return results, read_bdf(deck, validate=False, xref=False, debug=None)
    raise Malformed(f"it holds no mesh; write it with PARAM,POST,-1, or put {path.stem}.bdf beside it")


def _elements(model: Any, points: np.ndarray, labels: Labels, is_fluid: np.ndarray) -> Elements:
    """The shells and solids of the structure, grouped by their properties."""
    kinds: dict[tuple[str, int], list[list[int]]] = {}
    for element in model.elements.values():
        if element.type in _SHAPES:
            shape, corners = _SHAPES[element.type]
            nodes = list(element.node_ids)
            while not nodes[-1]:
                nodes.pop()
            if len(nodes) < 2 * corners or not all(nodes):  # Any of the nodes on edges may be left out.
                nodes = nodes[:corners]
            kinds.setdefault((shape, len(nodes)), []).append([element.pid, *nodes])
    blocks = []
    properties: list[int] = []
    for (shape, _), listed in kinds.items():
        table = np.array(listed)
        indices = labels.find(table[:, 1:])
        is_kept = ~is_fluid[indices].any(axis=1)
        blocks.append(Block(shape, indices[is_kept], len(properties) + np.arange(is_kept.sum()), "nastran"))
        properties += table[is_kept, 0].tolist()
    return Elements(points, blocks, tag_groups(np.array(properties), np.arange(len(properties))))


def _output_axes(model: Any, points: np.ndarray, systems: np.ndarray) -> np.ndarray:
    """(points, 3, 3): the three directions along which each grid's results are given, as rows."""
    axes = np.tile(np.eye(3), (len(points), 1, 1))
    for number in np.unique(systems[systems > 0]):
        system = model.coords[number]
        own = systems == number
        x, y, z = ((points[own] - system.origin) @ system.beta().T).T
        azimuth = np.arctan2(y, x)
        outward = np.column_stack([np.cos(azimuth), np.sin(azimuth), 0 * z])
        around = np.column_stack([-np.sin(azimuth), np.cos(azimuth), 0 * z])
        if system.type.endswith("C"):
            axes[own] = np.stack([outward, around, np.cross(outward, around)], axis=1)
        elif system.type.endswith("S"):
            polar = np.arctan2(np.hypot(x, y), z)[:, None]
            radial = np.sin(polar) * outward + np.cos(polar) * [0, 0, 1]
            axes[own] = np.stack([radial, np.cross(around, radial), around], axis=1)
        axes[own] = axes[own] @ system.beta()
    return axes


def _frequencies(table: Any) -> np.ndarray | None:
    """Those of a table's rows in Hz, or None if it is of another kind of analysis."""
    if table.analysis_code == _NORMAL_MODES:
        return np.sqrt(np.maximum(table.eigns, 0)) / (2 * np.pi)
    if table.analysis_code == _COMPLEX_MODES:
        return np.abs(table.eigis) / (2 * np.pi)
    return np.asarray(table.freqs) if table.analysis_code == _FREQUENCY_RESPONSE else None


def read(path: Path) -> Results:
    file, model = _read_with_geometry(path)
    numbers, points = model.get_xyz_in_coord_array(cid=0)[:2]
    labels = Labels(numbers[:, 0])
    results = Results(_elements(model, points, labels, numbers[:, 2] == _FLUID))
    axes = _output_axes(model, points, numbers[:, 2])
    for name, quantity in _TABLES.items():
        for table in getattr(file, name).values():
            table.set_as_sort1()
            if (frequencies := _frequencies(table)) is None:
                continue
            kind = Kind(str(table.isubcase), quantity, table.analysis_code != _FREQUENCY_RESPONSE)
            for frequency, row in zip(frequencies, table.data, strict=True):
                values = labels.spread(table.node_gridtype[:, 0], row[:, :3])
                if not table.table_name.startswith("BO"):  # Such tables are in the basic system already.
                    values = np.einsum("pa,pad->pd", values, axes)
                results.add(kind, float(f"{frequency:.7g}"), values)
    return results
