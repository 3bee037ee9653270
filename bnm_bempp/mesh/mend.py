"""The repairs that are safe to make without asking: duplicates, open seams, T-junctions and slivers.

`mend`, at the end, makes them all in order.
"""

import numpy as np

from .._base.errors import BnmError
from .._base.wording import cell_noun, counted
from .draft import Draft, orient
from .geometry.measures import area_vectors, batches, diameter, lengths, side_lengths, unit
from .geometry.topology import Sides, connect, first_equal, first_equal_pair, members, sides_of

# Rounding may open a seam by this much of the whole mesh, or of the distance from the origin...
_OF_MESH, _OF_POSITION = 1e-5, 3e-7
# ...but it is no rounding if it is more than this much of the edge that it lies beside.
OF_EDGE = 0.02
_OFF_LINE = 1e-3  # How far a T-junction's point may lie from its edge, over the edge's length.
_FACE_TO_FACE = 0.9999  # The cosine of 0.8°: cells at a smaller angle are two walls, not one surface.
_NEIGHBOURS = 16  # Copies of a point that are sought: more than the triangles that usually meet there.
# Shares of the widest seam. Narrow seams are closed before wider ones are tried.
_WIDTH_STEPS = np.logspace(-6, 0, 7)


_MOST_IN_POLYGON = 1000  # Triangles. A larger piece of surface is not searched for a second copy.
_NEARLY_FLAT = 0.9  # A polygon's projected area over its own. A quad may be folded by 50°.

_THIN = 1e-3  # A sliver's height over its length.
_FLAT = 1e-12  # The same, for a triangle whose normal is only rounding.
_DRIFT = 1e-5  # How far the surface may move, over the size of the mesh.
_SAME_NORMAL = 0.99  # The cosine of 8°: a cell that turns further would change the shape.
_NO_THICKNESS = 1e-4  # An edge shorter than this much of the drift is rounding, and never a wall's thickness.
_ACROSS_WALL = 0.5  # The cosine of 60°: an edge nearer than this to the normals leaves the surface.
_MOST_PASSES = 8  # One removal may clear the way for another; this bounds the work.


def seam_width(points: np.ndarray) -> float:
    """The widest gap that counts as rounding."""
    return max(_OF_MESH * diameter(points), _OF_POSITION * np.abs(points).max())


def weld_equal_points(draft: Draft) -> None:
    """Merge points with the same coordinates."""
    first = first_equal(draft.points)
    if count := int((first != np.arange(len(first))).sum()):
        draft.cells = first[draft.cells]
        draft.repairs.append(f"welded {counted(count, 'duplicate point')}")


def _inward(points: np.ndarray, sides: Sides, which: np.ndarray) -> np.ndarray:
    """The direction from each of the sides `which`, perpendicular to it, into its cell."""
    start = points[sides.start[which]]
    along = unit(points[sides.end[which]] - start)
    across = points[sides.cells[which // sides.dim, (which - 1) % sides.dim]] - start
    return unit(across - along * (across * along).sum(axis=1, keepdims=True))


def _face_to_face(points: np.ndarray, sides: Sides, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether the cells at sides `a` and `b` lie on one another, as the two walls of a thin gap do."""
    return (_inward(points, sides, a) * _inward(points, sides, b)).sum(axis=1) > _FACE_TO_FACE


def _seam_links(points: np.ndarray, sides: Sides, width: float) -> np.ndarray:
    """Pairs of points (2, K) that would close open sides no more than `width` apart."""
    from scipy.spatial import KDTree

    rim = sides.rim
    start, end = sides.start[rim], sides.end[rim]
    loose = np.union1d(start, end)
    near = KDTree(points[loose]).query(points[loose], _NEIGHBOURS, distance_upper_bound=width)[1]
    point, rank = np.nonzero(near < len(loose))
    cluster = connect(len(points), loose[point], loose[near[point, rank]])[0]
    first = first_equal_pair(cluster[start], cluster[end])
    j = np.flatnonzero((np.bincount(first)[first] == 2) & (first != np.arange(len(rim))))
    i = first[j]
    crossed = cluster[start[i]] != cluster[start[j]]
    here = np.array([start[i], end[i]])
    there = np.where(crossed, [end[j], start[j]], [start[j], end[j]])
    other = sides.cells[rim[i] // sides.dim, (rim[i] + 1) % sides.dim]
    gap = lengths(points[here] - points[there]).max(axis=0)
    narrow = gap <= OF_EDGE * lengths(points[other] - points[start[i]])
    safe = narrow & ~_face_to_face(points, sides, rim[i], rim[j])
    return np.array([here[:, safe].ravel(), there[:, safe].ravel()])


def weld_seams(draft: Draft, sides: Sides) -> bool:
    """Join open sides that lie together within rounding.

    The narrowest seams close first, and a closed side takes no further part, so a thin wall or gap survives.
    """
    count, widest = 0, 0.0
    for width in seam_width(draft.points) * _WIDTH_STEPS:
        if not len(sides.rim):
            break
        here, there = _seam_links(draft.points, sides, width)
        if len(here):
            first = connect(len(draft.points), here, there)[0]
            count += int((first != np.arange(len(first))).sum())
            widest = max(widest, lengths(draft.points - draft.points[first]).max())
            draft.cells = first[draft.cells]
            sides = sides_of(draft)
    if count:
        draft.repairs.append(f"welded {counted(count, 'point')} across seams up to {widest:.2g} m wide")
    return count > 0


def weld_junctions(draft: Draft, sides: Sides) -> bool:
    """Join open sides that lie within rounding of two or more cells' sides, as a fin's root does."""
    if not len(sides.rim):
        return False
    from scipy.spatial import KDTree

    points = draft.points
    width = seam_width(draft.points)
    used = np.unique(sides.start)
    loose = np.union1d(sides.start[sides.rim], sides.end[sides.rim])
    near = used[np.isfinite(KDTree(points[loose]).query(points[used], distance_upper_bound=width)[0])]
    nearby = np.flatnonzero(np.isin(sides.start, near) & np.isin(sides.end, near))
    middles = (points[sides.start[nearby]] + points[sides.end[nearby]]) / 2
    is_open = sides.uses[nearby] == 1
    found = KDTree(middles).query(middles[is_open], _NEIGHBOURS, distance_upper_bound=width)[1]
    row, rank = np.nonzero(found < len(nearby))
    a, b = nearby[is_open][row], nearby[found[row, rank]]
    walls = a[(a != b) & _face_to_face(points, sides, a, b)]
    at_junction = (np.bincount(row)[row] > 2) & ~np.isin(a, walls) & ~np.isin(b, walls)
    a, b = a[at_junction], b[at_junction]
    here, there = np.array([sides.start[a], sides.end[a]]), np.array([sides.start[b], sides.end[b]])
    straight, crossed = (lengths(points[here] - points[ends]).max(axis=0) for ends in (there, there[::-1]))
    there = np.where(crossed < straight, there[::-1], there)
    gap = np.minimum(straight, crossed)
    shortest = np.minimum(*(side_lengths(points, sides.cells[s // sides.dim]).min(axis=1) for s in (a, b)))
    narrow = gap <= np.minimum(width, OF_EDGE * shortest)
    first = connect(len(points), here[:, narrow].ravel(), there[:, narrow].ravel())[0]
    if count := int((first != np.arange(len(first))).sum()):
        draft.cells = first[draft.cells]
        draft.repairs.append(f"welded {counted(count, 'point')} where sheets meet other faces")
    return count > 0


def _hanging_points(points: np.ndarray, sides: Sides) -> tuple[np.ndarray, np.ndarray]:
    """Open sides, and the ends of other open sides that run along them, sorted along each side."""
    from scipy.spatial import KDTree

    rim = sides.rim
    tips, tails = np.append(sides.start[rim], sides.end[rim]), np.append(sides.end[rim], sides.start[rim])
    a, b = points[sides.start[rim]], points[sides.end[rim]]
    span = lengths(b - a)
    near = KDTree(points[tips]).query_ball_point((a + b) / 2, span / 2)
    edge = np.repeat(np.arange(len(rim)), [len(n) for n in near])
    tip = np.concatenate(near).astype(np.int64)
    along = unit(b - a)[edge]
    to_tip, to_tail = points[tips[tip]] - a[edge], points[tails[tip]] - a[edge]
    position = (to_tip * along).sum(axis=1)
    width = np.minimum(seam_width(points), _OFF_LINE * span[edge])
    on_line = np.maximum(lengths(np.cross(to_tip, along)), lengths(np.cross(to_tail, along))) <= width
    hangs = on_line & (position > width) & (position < span[edge] - width)
    side, other = rim[edge], rim[tip % len(rim)]
    hangs &= side // 3 != other // 3
    apex = sides.cells[side[hangs] // 3, (side[hangs] - 1) % 3]  # The new edge must not exist already.
    known = first_equal_pair(np.append(sides.start, apex), np.append(sides.end, tips[tip[hangs]]))
    hangs[hangs] = known[len(sides.start) :] >= len(sides.start)
    hangs[hangs] = ~_face_to_face(points, sides, side[hangs], other[hangs])
    order = np.flatnonzero(hangs)[np.argsort(position[hangs])]
    found = np.column_stack([side[order], tips[tip[order]]])
    found = found[first_equal(found) == np.arange(len(found))]
    return found[:, 0], found[:, 1]


def split_at_hanging_points(draft: Draft, sides: Sides) -> bool:
    """Close T-junctions, by splitting each triangle whose open edge passes through a neighbour's corner."""
    count = 0
    for _ in range(3):  # One side of a triangle at a time.
        side, point = _hanging_points(draft.points, sides) if len(sides.rim) else (sides.rim, sides.rim)
        fans = {side[same[0]] // 3: (side[same[0]] % 3, point[same]) for same in members(side)}
        if not fans:
            break
        source, added = [], []
        for cell, (corner, hanging) in fans.items():
            a, b, apex = np.roll(draft.cells[cell], -corner)
            added += [(p, q, apex) for p, q in zip([a, *hanging], [*hanging, b], strict=True)]
            source += [cell] * (len(hanging) + 1)
            count += len(hanging)
        kept = np.setdiff1d(np.arange(len(draft.cells)), source)
        draft.take(np.append(kept, source), np.vstack([draft.cells[kept], added]))
        sides = Sides(draft.cells)
    if count:
        draft.repairs.append(f"closed {counted(count, 'T-junction')}")
    return count > 0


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
    uses = sides.uses.reshape(-1, 3)[loose]
    thin = thinness(draft.points, draft.cells[loose])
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
    editor = _EdgeEditor(draft)
    left = slivers
    changed = False
    for _ in range(_MOST_PASSES):
        if not sum(editor.remove(cell) for cell in left.tolist()):
            break
        left = np.flatnonzero(editor.alive & (thinness(draft.points, draft.cells) < _THIN))
        changed = True
    if changed:
        draft.take(editor.alive)
        draft.repairs.append(f"removed {counted(max(1, len(slivers) - len(left)), 'needle')}")
    return changed


def _drop_collapsed(draft: Draft) -> None:
    corners = draft.cells.T[: draft.dim]
    collapsed = (corners[0] == corners[1]) | (corners[-1] == corners[-2]) | (corners[0] == corners[-1])
    if collapsed.any():
        draft.take(~collapsed)
        extent = "area" if draft.dim == 3 else "length"
        draft.repairs.append(f"dropped {counted(collapsed.sum(), cell_noun(draft.dim))} without {extent}")
    _require_cells(draft)


def _require_cells(draft: Draft) -> None:
    if not len(draft.cells):
        raise BnmError("Every cell of the mesh is collapsed to a line or a point; check its coordinates.")


def _drop_repeated(draft: Draft, sides: Sides) -> bool:
    """Keep one of each set of equal cells; or none, where a pair is a flap that folds back on itself."""
    if sides.uses.max() <= 2 and np.bincount(sides.shells[0]).min() > 2:
        return False
    first = first_equal(np.sort(draft.cells, axis=1))
    repeated = first != np.arange(len(first))
    draft.share_patches(np.flatnonzero(repeated), first[repeated])
    if draft.cells.shape[1] == draft.dim == 3:
        copies = np.bincount(first)[first]
        singles = np.bincount(sides.first, np.repeat(copies == 1, 3))[sides.first].reshape(-1, 3)
        hinged, free = singles == 2, sides.uses.reshape(-1, 3) == 2
        repeated |= (copies == 2) & (hinged | free).all(axis=1) & hinged.any(axis=1) & free.any(axis=1)
    if repeated.any():
        draft.take(~repeated)
        draft.repairs.append(f"dropped {counted(repeated.sum(), 'duplicate ' + cell_noun(draft.dim))}")
    return bool(repeated.any())


def _drop_twin_polygons(draft: Draft, sides: Sides) -> bool:
    """Keep one copy of each polygon that is listed twice, where the copies are split on other diagonals."""
    if draft.dim == 2:
        return False
    # Doubled edges end a shell, so such a polygon is in a small one.
    shell = sides.shells[0][:: len(sides.cells) // len(draft.cells)]
    searched = np.flatnonzero(np.bincount(shell)[shell] <= _MOST_IN_POLYGON)
    if not len(searched):
        return False
    corners = Sides(draft.cells[searched, :3])
    a, b = corners.pairs
    across = (_inward(draft.points, corners, a) * _inward(draft.points, corners, b)).sum(axis=1)
    # A diagonal has two triangles that lie side by side. On the outline there are more, or they fold back.
    is_diagonal = across < _FACE_TO_FACE
    a, b = a[is_diagonal], b[is_diagonal]
    polygon, against = connect(len(searched), a // 3, b // 3, corners.opposed[is_diagonal])
    on_outline = np.ones(len(corners.start), bool)
    on_outline[a] = on_outline[b] = False
    outline = np.where(on_outline, corners.first, -1).reshape(-1, 3)
    vectors = area_vectors(draft.points, corners.cells) * np.where(against, -1, 1)[:, None]

    seen: dict[tuple[frozenset[int], frozenset[int]], np.ndarray] = {}
    dropped, givers, takers = [], [], []
    candidates = np.flatnonzero(np.bincount(polygon)[polygon] > 1)
    for same in members(polygon[candidates]):
        cells = candidates[same]
        key = frozenset(corners.cells[cells].ravel().tolist()), frozenset(outline[cells].ravel().tolist())
        twin = seen.setdefault(key, cells)
        if (
            twin is not cells
            and lengths(vectors[cells].sum(axis=0)) > _NEARLY_FLAT * lengths(vectors[cells]).sum()
        ):
            dropped.append(searched[cells])
            givers.append(np.full(len(twin), searched[cells[0]]))
            takers.append(searched[twin])
    if not dropped:
        return False
    draft.share_patches(np.concatenate(givers), np.concatenate(takers))
    draft.take(np.setdiff1d(np.arange(len(draft.cells)), np.concatenate(dropped)))
    draft.repairs.append(f"dropped {counted(len(dropped), 'duplicate polygon')}")
    return True


def mend(draft: Draft) -> bool:
    """Mend and orient `draft` in place, listing its repairs. True if it needed more than turning cells."""
    before = len(draft.repairs)
    if unused := draft.drop_unused_points():
        draft.repairs.append(f"dropped {counted(unused, 'unused point')}")
    weld_equal_points(draft)
    _drop_collapsed(draft)
    sides = sides_of(draft)
    if _drop_twin_polygons(draft, sides):
        sides = sides_of(draft)
    if _drop_repeated(draft, sides):
        sides = sides_of(draft)
    if len(sides.rim) and weld_seams(draft, sides):
        _drop_collapsed(draft)
        sides = sides_of(draft)
    if weld_junctions(draft, sides):
        _drop_collapsed(draft)
        sides = sides_of(draft)
    if draft.dim == 3 and draft.cells.shape[1] == 3:
        if not sides.closed.all() and drop_loose_slivers(draft, sides):
            _require_cells(draft)
            sides = Sides(draft.cells)
        if len(sides.rim) and split_at_hanging_points(draft, sides):
            sides = Sides(draft.cells)
        if remove_slivers(draft):
            sides = Sides(draft.cells)
    changed = len(draft.repairs) > before
    orient(draft, sides)
    if changed:
        draft.drop_unused_points()
    return changed
