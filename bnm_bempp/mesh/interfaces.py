"""Solids in one model: the names of the faces between them, and what is lost when they are fused."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._base.errors import argument, warn

_CLEARANCE = 1e-6  # Of the outer box's extent: boxes nearer than this are flush.
_INSIDE = 0.9  # A solid lies inside others if their boxes hold this share of its own box.

# How the entries of `Mesh.repairs` begin and end that say that something inside the skin was dropped.
BURIED = "dropped what lies inside other solids"
VOIDS = "shut in between solids"


class Solid(NamedTuple):
    """A solid's name, and the lowest and the highest corner of the box round it: (2, 3)."""

    name: str
    box: np.ndarray


def _encloses(outer: Solid, inner: Solid) -> bool:
    gaps = (inner.box - outer.box) * [[1], [-1]]
    return bool(gaps.min() > _CLEARANCE * np.ptp(outer.box, axis=0).max())


def interface_names(one: Solid, other: Solid) -> list[str]:
    """The patches of a face between two solids: "a|b", and the name of one that the other encloses."""
    enclosed = [inner.name for outer, inner in ((one, other), (other, one)) if _encloses(outer, inner)]
    return ["|".join(sorted([one.name, other.name])), *enclosed]


def inner_solids(boxes: np.ndarray, neighbours: Iterable[tuple[int, int]]) -> set[int]:
    """The solids that lie inside larger ones, even if they reach the skin, as a wardrobe on a floor does.

    `boxes` (solids, 2, dim) are the solids' bounds, and `neighbours` the pairs that touch or overlap.
    """
    sizes = (boxes[:, 1] - boxes[:, 0]).prod(axis=1)
    held = np.zeros(len(boxes))
    for small, large in {tuple(sorted(pair, key=sizes.__getitem__)) for pair in neighbours}:
        if sizes[small] < (1 - _CLEARANCE) * sizes[large]:
            low = np.maximum(boxes[small, 0], boxes[large, 0])
            high = np.minimum(boxes[small, 1], boxes[large, 1])
            held[small] += (high - low).clip(0).prod()
    return set(np.flatnonzero(held > _INSIDE * sizes).tolist())


def lost_inside(repairs: Iterable[str]) -> list[str]:
    """Those of a mesh's `repairs` after which its inside is no longer the model's."""
    # Stored meshes may word the rest of the first entry otherwise.
    return [repair for repair in repairs if repair.startswith("dropped what lies") or repair.endswith(VOIDS)]


def warn_of_buried(label: str, repairs: Iterable[str]) -> None:
    """Say what was dropped inside the skin of the model `label`. It matters only if a fluid fills that."""
    for repair in repairs:
        if repair.startswith(BURIED):
            warn(
                f"Reading {label} {repair}; give {argument('inner_faces', 'True')} to keep the faces within. "
                "The skin alone can be solved only as a solid body."
            )
