"""What a file holds: elements of any shape, and groups of them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..geometry.matching import members

# Names under which programs store the patch of each cell, best first.
_TAG_NAMES = (
    r"patch(es)?|patch.?(id|index|name)s?|gmsh:physical|physical.*|domain.?ind(ex|ices)|cell.?entity.?ids?",
    r".*:(ref|material|tag|index)|cell.?tags|materials?|mat(erial)?.?(id|index)s?|property.?ids?|pid",
    r"(region|boundary|face|surface|model.?face|part|zone|group|block|object).?ids?|cad.?face.?id",
    r"(region|zone|group|label|marker|tag|ref)s?|gmsh:geometrical",
)


class Malformed(Exception):
    """A file breaks the rules of its format. The message is a clause that says how."""


class Block(NamedTuple):
    """Elements of one `shape`: their `nodes` (n, k), and `ids` (n,) that count elements through the file.

    The shape is "point", "line", "triangle", "quad", "polygon", "tetra", "pyramid", "wedge" or "hexahedron".
    Nodes are indices of points, from 0. `numbering` says whose node order they follow:
    "vtk", "gmsh" or "nastran".
    """

    shape: str
    nodes: np.ndarray
    ids: np.ndarray
    numbering: str = "vtk"


class Group(NamedTuple):
    """A named set of elements, by their `ids`, with its `number` in the file. It becomes a patch."""

    name: str
    ids: np.ndarray
    number: int | None = None


@dataclass
class Elements:
    """What a reader returns: `points` (N, 3) or (N, 2) in the file's unit, elements, and groups of them.

    `unterminated` says that the file stops in mid-line and has no other way to mark its end.
    """

    points: np.ndarray
    blocks: list[Block]
    groups: list[Group] = field(default_factory=list)
    unterminated: bool = False


def polygon_blocks(sizes: np.ndarray, nodes: np.ndarray) -> list[Block]:
    """The blocks of polygons whose corners follow one another in `nodes`."""
    if len(sizes) and sizes.min() < 3:
        raise Malformed(f"face {sizes.argmin() + 1} has fewer than three corners")
    starts = np.cumsum(sizes) - sizes
    return [Block("polygon", nodes[starts[i, None] + np.arange(sizes[i[0]])], i) for i in members(sizes)]


def tag_groups(tags: np.ndarray, ids: np.ndarray, names: Mapping[int, str] | None = None) -> list[Group]:
    """A group for each tag, named from `names` or else by its number. Tags that are all 0 mean none."""
    names = names or {}
    if tags.dtype.kind == "U":
        return [Group(str(tags[same[0]]), ids[same]) for same in _by_text(tags)]
    found = [(int(tags[same[0]]), ids[same]) for same in members(tags)] if tags.any() or 0 in names else []
    return [Group(names.get(tag) or str(tag), same, tag) for tag, same in found]


def _by_text(tags: np.ndarray) -> list[np.ndarray]:
    return [same for same in members(np.unique(tags, return_inverse=True)[1]) if tags[same[0]]]


def tags_among(cell_data: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """The array of `cell_data` that holds patches, if one does."""
    for pattern in _TAG_NAMES:
        for name, values in cell_data.items():
            if not re.fullmatch(pattern, name, re.IGNORECASE) or values.size != len(values):
                continue
            tags = values.ravel()
            if tags.dtype.kind == "U":
                return tags
            if (
                tags.dtype.kind in "iuf"
                and tags.any()
                and (np.abs(tags) < 2**31).all()
                and not (tags % 1).any()
            ):
                return tags.astype(np.int64)
    return None


def node_indices(labels: np.ndarray, blocks: list[Block]) -> list[Block]:
    """`blocks`, with the file's node `labels` replaced by their positions."""
    if not len(labels):
        raise Malformed("it has no nodes")
    order = np.argsort(labels, kind="stable")
    ranked = labels[order]
    if (repeated := ranked[1:][np.diff(ranked) == 0]).size:
        raise Malformed(f"node {repeated[0]} is defined twice")
    gapless, renumbered = ranked[-1] - ranked[0] == len(ranked) - 1, []
    for block in blocks:
        at = block.nodes - ranked[0] if gapless else np.searchsorted(ranked, block.nodes)
        at = at.clip(0, len(ranked) - 1)
        if (missing := block.nodes[ranked[at] != block.nodes]).size:
            raise Malformed(f"an element uses node {missing[0]}, which is not defined")
        renumbered.append(block._replace(nodes=order[at]))
    return renumbered
