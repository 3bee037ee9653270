"""Remove triangles of next to no width, where that leaves the shape as it is."""

import numpy as np

from ..._base.wording import counted
from ..geometry.measures import area_vectors, batches, diameter, lengths, side_lengths, unit
from ..geometry.topology import Sides
from .draft import Draft

_THIN = 1e-3  # A sliver's height over its length.
_FLAT = 1e-12  # The same, for a triangle whose normal is only rounding.
_DRIFT = 1e-5  # How far the surface may move, over the size of the mesh.
_SAME_NORMAL = 0.99  # The cosine of 8°: a cell that turns further would change the shape.
_NO_THICKNESS = 1e-4  # An edge shorter than this much of the drift is rounding, and never a wall's thickness.
_ACROSS_WALL = 0.5  # The cosine of 60°: an edge nearer than this to the normals leaves the surface.
_MOST_PASSES = 8  # One removal may clear the way for another; this bounds the work.


def thinness(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Each triangle's least height over its longest side."""
    found = np.empty(len(triangles))
    for batch in batches(len(triangles)):
        some = triangles[batch]
        a, b, c = side_lengths(points, some).T
        longest = np.maximum(np.maximum(a, b), np.maximum(c, 1e-150))
        found[batch] = 2 * lengths(area_vectors(points, some)) / longest**2
    return found


def without_area(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Which triangles have their corners on one line, within rounding."""
    return thinness(points, triangles) < _FLAT


def drop_loose_slivers(draft: Draft, sides: Sides) -> bool:
    """Drop slivers that hang loose: those without area, and fins on an edge that two others share."""
    loose = np.unique(np.flatnonzero(sides.uses != 2) // 3)
    uses, thin = sides.uses.reshape(-1, 3)[loose], thinness(draft.points, draft.cells[loose])
    height = thin * side_lengths(draft.points, draft.cells[loose]).max(axis=1)
    fin = (uses.max(axis=1) > 2) & (uses.min(axis=1) == 1)
    loose = loose[(thin < _FLAT) | (fin & (thin < _THIN) & (height < _DRIFT * diameter(draft.points)))]
    if len(loose):
        draft.take(np.setdiff1d(np.arange(len(draft.cells)), loose))
        draft.repairs.append(f"dropped {counted(len(loose), 'loose needle')}")
    return len(loose) > 0


class _EdgeEditor:
    """Collapses and flips of edges, each made only if the surface keeps its topology and its place."""

    def __init__(self, draft: Draft) -> None:
        self.points, self.cells, self.group = draft.points, draft.cells, draft.group
        self.alive = np.ones(len(self.cells), bool)
        self.drift = _DRIFT * diameter(self.points)
        order = np.argsort(self.cells.ravel())
        self._cells_by_point = order // 3
        self._starts = np.searchsorted(self.cells.ravel()[order], np.arange(len(self.points) + 1))
        self._stars: dict[int, set[int]] = {}

    def star(self, point: int) -> set[int]:
        """The cells round a point."""
        if point not in self._stars:
            self._stars[point] = set(
                self._cells_by_point[self._starts[point] : self._starts[point + 1]].tolist()
            )
        return self._stars[point]

    def ring(self, point: int) -> set[int]:
        """The points that share an edge with a point."""
        return set(self.cells[list(self.star(point))].ravel().tolist()) - {point}

    def replace(self, cell: int, corners: list[int] | None) -> None:
        for point in self.cells[cell].tolist():
            self.star(point).discard(cell)
        self.alive[cell] = corners is not None
        if corners is not None:
            self.cells[cell] = corners
            for point in corners:
                self.star(point).add(cell)

    def collapse(self, gone: int, kept: int) -> bool:
        """Move point `gone` onto point `kept`, if the link condition holds and the shape stays."""
        removed = self.star(gone) & self.star(kept)
        moving, staying = sorted(self.star(gone) - removed), sorted(self.star(kept) - removed)
        common = self.ring(gone) & self.ring(kept)
        on_rim = len(self.ring(gone)) != len(self.star(gone))
        if len(removed) != (1 if on_rim else 2) or len(common) != len(removed) or not moving:
            return False
        if self.ring(gone) - {kept} == common == self.ring(kept) - {gone}:  # A tetrahedron.
            return False
        old = self.cells[moving]
        new = np.where(old == gone, kept, old)
        before, after = (unit(area_vectors(self.points, cells)) for cells in (old, new))
        has_area = thinness(self.points, old) > _FLAT
        step = self.points[kept] - self.points[gone]
        if ((before * after).sum(axis=1)[has_area] < _SAME_NORMAL).any():
            return False
        if (np.abs(before[has_area] @ step) > self.drift).any() or (on_rim and lengths(step) > self.drift):
            return False
        if self._spans_a_wall(old[has_area], gone, self.cells[staying], kept):
            return False
        for cell in removed:
            self.replace(cell, None)
        for cell, corners in zip(moving, new.tolist(), strict=True):
            self.replace(cell, corners)
        return True

    def _spans_a_wall(self, here: np.ndarray, a: int, there: np.ndarray, b: int) -> bool:
        """Whether the edge from `a` to `b` is the thickness between cells `here` and `there`."""
        step = self.points[b] - self.points[a]
        if lengths(step) < _NO_THICKNESS * self.drift:
            return False
        facing = (
            np.abs(unit(area_vectors(self.points, cells)) @ unit(step)) > _ACROSS_WALL
            for cells in (here, there)
        )
        return all(side.any() for side in facing)

    def flip(self, cell: int, a: int, b: int, apex: int) -> bool:
        """Replace the long edge from `a` to `b` by one from the `apex` that lies on it."""
        others = (self.star(a) & self.star(b)) - {cell}
        if len(others) != 1:
            return False
        other = others.pop()
        old = self.cells[[cell, other]]
        if int(old[1].sum()) - a - b in self.ring(apex) | {apex}:
            return False
        new = np.array([np.where(old[1] == end, apex, old[1]) for end in (a, b)])
        normal = unit(area_vectors(self.points, old[1:]))[0]
        if (unit(area_vectors(self.points, new)) @ normal).min() < _SAME_NORMAL:
            return False
        if abs(normal @ (self.points[apex] - self.points[a])) > self.drift:
            return False
        if thinness(self.points, new).min() <= 2 * thinness(self.points, old).min():
            return False
        self.replace(cell, new[0].tolist())
        self.replace(other, new[1].tolist())
        self.group[cell] = self.group[other]
        return True

    def remove(self, cell: int) -> bool:
        if not self.alive[cell] or thinness(self.points, self.cells[[cell]])[0] >= _THIN:
            return False
        spans = side_lengths(self.points, self.cells[[cell]])[0]
        if spans.min() < 2 * _THIN * spans.max():
            low, high = sorted(np.roll(self.cells[cell], -spans.argmin())[:2].tolist())
            return self.collapse(high, low) or self.collapse(low, high)
        return self.flip(cell, *np.roll(self.cells[cell], -spans.argmax()).tolist())


def remove_slivers(draft: Draft) -> bool:
    """Collapse the short edge of each needle, and flip the long edge of each other sliver."""
    slivers = np.flatnonzero(thinness(draft.points, draft.cells) < _THIN)
    if not len(slivers):
        return False
    editor, left, changed = _EdgeEditor(draft), slivers, False
    for _ in range(_MOST_PASSES):
        if not sum(editor.remove(cell) for cell in left.tolist()):
            break
        left = np.flatnonzero(editor.alive & (thinness(draft.points, draft.cells) < _THIN))
        changed = True
    if changed:
        draft.take(editor.alive)
        draft.repairs.append(f"removed {counted(max(1, len(slivers) - len(left)), 'needle')}")
    return changed
