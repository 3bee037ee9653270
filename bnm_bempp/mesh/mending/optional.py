"""Repairs that change the body, and so are made only on request."""

from collections.abc import Iterator

import numpy as np

from ..._base.errors import BnmError
from ..._base.wording import counted
from ..checks.faults import stray_shells
from ..geometry.contacts import touching_pairs
from ..geometry.measures import span
from ..geometry.polygons import clip_ears
from ..geometry.topology import Sides, sides_of
from ..mesh import Mesh, draft_of, finished
from .mend import mend


def without_strays(mesh: Mesh) -> Mesh:
    """`mesh` without the shells that are reported as stray."""
    if mesh._recipe is not None:  # Every shell of a CAD model is meant to be there.
        return mesh
    sides = sides_of(mesh)
    touching = touching_pairs(mesh.points, sides.cells)
    stray = stray_shells(mesh.points, sides, touching, mesh.patches, mesh.order**2)
    if not stray.any():
        return mesh
    draft = draft_of(mesh)
    draft.take(~stray[sides.shells[0][:: mesh.order**2]])
    draft.drop_unused_points()
    draft.repairs.append(f"dropped {counted(stray.sum(), 'stray shell')}")
    return finished(draft, mesh._numbers)


def _end_of_fan(side: int, twin: np.ndarray) -> int:
    """The open side that follows the open `side` round the same fan of triangles."""
    while twin[side := side - side % 3 + (side + 1) % 3] >= 0:
        side = int(twin[side])
    return side


def _loops(sides: Sides) -> Iterator[list[int]]:
    """The open sides in closed loops, none of which passes a point twice."""
    leaving: dict[int, list[int]] = {}
    twin = np.full(len(sides.start), -1)
    a, b = (side[~sides.opposed] for side in sides.pairs)
    twin[a], twin[b] = b, a
    for side in sides.rim.tolist():
        leaving.setdefault(sides.start[side], []).append(side)
    for point in list(leaving):
        path: list[int] = []
        visited: dict[int, int] = {}
        while leaving.get(point):
            visited[point] = len(path)
            if path and len(leaving[point]) > 1:  # Two holes meet here, and this one goes on in another fan.
                leaving[point].sort(key=_end_of_fan(path[-1], twin).__ne__)
            path.append(leaving[point].pop())
            point = sides.end[path[-1]]
            if point in visited:
                loop, path = path[visited[point] :], path[: visited[point]]
                for side in loop:
                    del visited[sides.start[side]]
                yield loop


def _fill_loop(points: np.ndarray, corners: np.ndarray, edges: set[frozenset[int]]) -> np.ndarray | None:
    """Triangles over a loop that repeat none of `edges`."""
    ears = clip_ears(points[corners], lambda i, j: frozenset(corners[[i, j]].tolist()) not in edges)
    return None if ears is None else corners[ears]


def with_holes_filled(mesh: Mesh, width: float) -> Mesh:
    """`mesh` with flat triangles over each hole up to `width` across, in the patches of most of its rim."""
    sides = sides_of(mesh)
    if not len(sides.rim):
        return mesh
    if mesh.dim != 3 or mesh.order != 1:
        raise BnmError("fill_holes works on flat triangles only; close this boundary where it was made.")
    draft, on_rim = draft_of(mesh), np.zeros(len(mesh.points), bool)
    on_rim[sides.start[sides.rim]] = True
    chords = on_rim[sides.start] & on_rim[sides.end]
    edges = set(map(frozenset, np.column_stack([sides.start[chords], sides.end[chords]]).tolist()))
    cells, source, widths = [mesh.cells], [np.arange(len(mesh.cells))], []
    for loop in _loops(sides):
        corners, beside = sides.start[loop[::-1]], np.array(loop) // 3
        across = span(mesh.points[corners])
        if len(loop) < 3 or across > width or (filling := _fill_loop(mesh.points, corners, edges)) is None:
            continue
        groups = draft.group[beside]
        cells.append(filling)
        source.append(np.full(len(filling), beside[groups == np.bincount(groups).argmax()][0]))
        widths.append(across)
    if not widths:
        return mesh
    draft.take(np.concatenate(source), np.vstack(cells))
    draft.repairs.append(f"filled {counted(len(widths), 'hole')} up to {max(widths):.3g} m across")
    mend(draft)
    return finished(draft, mesh._numbers)
