"""Salome's MED, through h5py. An element has one family, and a family is in any number of groups."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..elements import Block, Elements, FileFormat, Malformed, family_groups
from ..parsing import name_from

# Each type's shape, and its nodes that count. The nodes on edges are in VTK's order.
_TYPES = {
    **{"PO1": ("point", 1), "SE2": ("line", 2), "SE3": ("line", 3), "SE4": ("line", 4)},
    **{"TR3": ("triangle", 3), "TR6": ("triangle", 6), "TR7": ("triangle", 6)},
    **{"QU4": ("quad", 4), "QU8": ("quad", 8), "QU9": ("quad", 9)},
    **{"TE4": ("tetra", 4), "T10": ("tetra", 10), "PY5": ("pyramid", 5), "P13": ("pyramid", 13)},
    **{"PE6": ("wedge", 6), "P15": ("wedge", 15), "P18": ("wedge", 18)},
    **{"HE8": ("hexahedron", 8), "H20": ("hexahedron", 20), "H27": ("hexahedron", 27)},
}
_H27 = [*range(20), 24, 22, 21, 23, 20, 25, 26]  # MED has the bottom's centre, the sides' and the top's.
_NAME_BYTES = 80
_CARTESIAN = 0


def _only(group: Any, noun: str) -> tuple[str, Any]:
    if len(group) != 1:
        raise Malformed(f"it holds {len(group)} {noun} ({', '.join(list(group)[:5])}); export just one")
    return next(iter(group.items()))


def _columns(dataset: Any) -> np.ndarray:
    """A table that is stored column by column."""
    return dataset[()].reshape(-1, int(dataset.attrs["NBR"])).T


def _families(group: Mapping[str, Any]) -> dict[int, Sequence[str]]:
    found: dict[int, Sequence[str]] = {}
    for family in group.values():
        raw = family["GRO/NOM"][()].tobytes() if "GRO" in family else b""
        names = [raw[start : start + _NAME_BYTES] for start in range(0, len(raw), _NAME_BYTES)]
        found[int(family.attrs["NUM"])] = [name_from(name.partition(b"\0")[0]) for name in names]
    return found


def _blocks(kinds: Mapping[str, Any]) -> tuple[list[Block], np.ndarray]:
    """The elements, and the family of each."""
    blocks = []
    families = [np.empty(0, np.int64)]
    count = 0
    for kind, group in kinds.items():
        if kind not in _TYPES or "NOD" not in group:
            raise Malformed(
                f"its elements of type {kind} are not read; split them into triangles or tetrahedra"
            )
        (shape, width) = _TYPES[kind]
        nodes = _columns(group["NOD"]).astype(np.int64) - 1
        ids, count = count + np.arange(len(nodes)), count + len(nodes)
        blocks.append(Block(shape, nodes[:, _H27] if kind == "H27" else nodes[:, :width], ids))
        families.append(group["FAM"][()] if "FAM" in group else np.zeros(len(nodes), np.int64))
    return blocks, np.concatenate(families)


def read_file(path: str) -> Elements:
    import h5py

    with h5py.File(path, "r") as file:
        name, mesh = _only(file.get("ENS_MAA", {}), "meshes")
        if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", _CARTESIAN) != _CARTESIAN:
            raise Malformed("its mesh is a structured grid, or not Cartesian; export an unstructured mesh")
        step = mesh if "NOE" in mesh else _only(mesh, "time steps")[1]
        named = mesh.get("FAS") or file.get(f"FAS/{name}", {})
        blocks, families = _blocks(step.get("MAI", {}))
        # Before MED 3, the families of nodes and of elements were not in folders of their own.
        listed = named.get("ELEME") or {key: item for key, item in named.items() if "NUM" in item.attrs}
        names = _families(listed)
        groups = family_groups(blocks, families, names)
        return Elements(_columns(step["NOE/COO"]), blocks, groups, boundary_curves=any(names.values()))


FORMATS = (FileFormat((".med", ".rmed", ".mmed"), read_in_child=read_file),)
