"""A mesh in the making: arrays that may change, with patches that follow their cells, and its orientation."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .._base.wording import cell_noun, counted
from .geometry.lagrange import reverse
from .geometry.measures import area_vectors, bounds, lengths, plane_tolerance
from .geometry.topology import Sides, members, touching_pairs

_RAYS = 5  # From each shell. They vote, since a ray that grazes an edge may miscount.
_PAIRS_PER_BATCH = 500_000  # Of a ray and a cell, to bound the memory.
_FLAT_SHELL = 1e-6  # An open shell whose volume is under this, over its area times the extent, is a sheet.


@dataclass
class Draft:
    """Cell `i` lies in the patches `groups[group[i]]`, which are indices into `names`."""

    points: np.ndarray
    cells: np.ndarray
    names: list[str]
    groups: list[tuple[int, ...]]
    group: np.ndarray
    repairs: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, points: np.ndarray, cells: np.ndarray, patches: Mapping[str, np.ndarray]) -> "Draft":
        draft = cls(points, cells, list(patches), [()], np.zeros(len(cells), np.int64))
        for patch, indices in enumerate(patches.values()):
            before, which = np.unique(draft.group[indices], return_inverse=True)
            draft.group[indices] = len(draft.groups) + which
            draft.groups += [(*draft.groups[group], patch) for group in before]
        return draft

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    def patches(self) -> dict[str, np.ndarray]:
        """The sorted cells of each patch that still has any."""
        found: list[list[np.ndarray]] = [[] for _ in self.names]
        for indices in members(self.group) if self.names else ():
            for patch in self.groups[self.group[indices[0]]]:
                found[patch].append(indices)
        return {name: np.sort(np.concatenate(f)) for name, f in zip(self.names, found, strict=True) if f}

    def take(self, source: np.ndarray, cells: np.ndarray | None = None) -> None:
        """Keep the cells `source` (indices or a mask), or put `cells` in their place and in their patches."""
        self.cells = self.cells[source] if cells is None else cells
        self.group = self.group[source]

    def share_patches(self, givers: np.ndarray, takers: np.ndarray) -> None:
        """Put each of the cells `takers` in the patches of its giver too."""
        known = {group: i for i, group in enumerate(self.groups)}
        differ = self.group[givers] != self.group[takers]
        for giver, taker in zip(givers[differ].tolist(), takers[differ].tolist(), strict=True):
            both = tuple(sorted({*self.groups[self.group[giver]], *self.groups[self.group[taker]]}))
            if both not in known:
                known[both] = len(self.groups)
                self.groups.append(both)
            self.group[taker] = known[both]

    def drop_unused_points(self) -> int:
        """Drop the points of no cell, keeping the order of the others, and count them."""
        used = np.zeros(len(self.points), bool)
        used[self.cells] = True
        if not used.all():
            self.points, self.cells = self.points[used], (np.cumsum(used) - 1)[self.cells]
        return len(used) - len(self.points)


def _oblique_axes(dim: int) -> np.ndarray:
    """Axes that no edge of a real mesh lines up with."""
    return np.linalg.qr(np.sin(np.arange(1.0, dim * dim + 1) ** 2).reshape(dim, dim))[0]


def _crossings(corners: np.ndarray, owner: np.ndarray, origins: np.ndarray, own: np.ndarray) -> np.ndarray:
    """How many cells (`corners` (M, d, d)) of other shells lie above each origin, along the last axis."""
    order = np.argsort(origins[:, 0])
    first = np.searchsorted(origins[order, 0], corners[:, :, 0].min(axis=1))
    counts = np.searchsorted(origins[order, 0], corners[:, :, 0].max(axis=1)) - first
    crossings = np.zeros(len(origins), np.int64)
    for batch in members(np.cumsum(counts) // _PAIRS_PER_BATCH):
        n = counts[batch]
        cell = np.repeat(batch, n)
        ray = order[np.repeat(first[batch] - np.cumsum(n) + n, n) + np.arange(len(cell))]
        foreign = owner[cell] != own[ray]
        offset = corners[cell[foreign]] - origins[ray[foreign], None]
        ray = ray[foreign]
        after, last = np.roll(offset, -1, axis=1), np.roll(offset, 1, axis=1)
        if origins.shape[1] == 2:
            weights = after[:, :, 0] * [1, -1]
        else:
            weights = after[:, :, 0] * last[:, :, 1] - after[:, :, 1] * last[:, :, 0]
        weights *= np.sign(weights.sum(axis=1, keepdims=True))
        hits = (weights > 0).all(axis=1) & ((weights * offset[:, :, -1]).sum(axis=1) > 0)
        crossings += np.bincount(ray[hits], minlength=len(origins))
    return crossings


def _cavities(points: np.ndarray, sides: Sides) -> np.ndarray:
    """Which shells lie inside an odd number of closed ones, by ray casting (the even-odd rule)."""
    shell = sides.shells[0]
    if len(sides.closed) == 1 or not sides.closed.any():
        return np.zeros(len(sides.closed), bool)
    corners = (points @ _oblique_axes(sides.dim))[sides.cells]
    ray_cells = np.concatenate(
        [cells[np.arange(_RAYS) * (len(cells) - 1) // (_RAYS - 1)] for cells in members(shell)]
    )
    walls = sides.closed[shell]
    crossings = _crossings(corners[walls], shell[walls], corners[ray_cells].mean(axis=1), shell[ray_cells])
    inside = (crossings % 2).reshape(-1, _RAYS).sum(axis=1) > _RAYS // 2
    if inside.any():  # A shell that pokes through another is a body, however deep it is sunk.
        met = shell[touching_pairs(points, sides.cells)]
        inside[met[(met[:, 0] != met[:, 1]) & sides.closed[met].all(axis=1)]] = False
    return inside


def _volume_origins(points: np.ndarray, sides: Sides) -> tuple[np.ndarray, np.ndarray]:
    """For each shell, a point from which to measure its volume, and whether that volume has a meaning.

    It has for a closed shell, and for one whose rim lies on coordinate planes, since mirrors close it.
    """
    shell, count = sides.shells[0], len(sides.closed)
    origin = np.empty((count, sides.dim))
    origin[shell] = points.take(sides.cells[:, 0], axis=0)
    has_volume = sides.closed.copy()
    if len(rim := sides.rim):
        ends = np.maximum(np.abs(points[sides.start[rim]]), np.abs(points[sides.end[rim]]))
        on_plane = ends <= plane_tolerance(points)
        owner = shell[rim // sides.dim]
        has_volume[owner] = True
        has_volume[owner[~on_plane.any(axis=1)]] = False
        side, axis = np.nonzero(on_plane)
        origin[owner[side], axis] = 0.0
    return origin, has_volume


def turned(count: int, dim: int) -> str:
    """How `repairs` lists the turning of this many cells."""
    return f"turned {counted(count, cell_noun(dim))} round"


def _wrong_way(points: np.ndarray, sides: Sides, keep_sheets: bool) -> np.ndarray:
    """Which of the flat cells must be turned."""
    shell, against = sides.shells
    vectors = area_vectors(points, sides.cells)
    areas = lengths(vectors)
    sign = 1.0 - 2.0 * against
    origin, has_volume = _volume_origins(points, sides)
    if keep_sheets:
        has_volume = sides.closed
    arms = points.take(sides.cells[:, 0], axis=0) - origin.take(shell, axis=0)
    volume = np.bincount(shell, sign * np.einsum("ij,ij->i", arms, vectors))
    low, high = bounds(points)
    least_volume = np.where(sides.closed, 0.0, _FLAT_SHELL * (high - low).max()) * np.bincount(shell, areas)
    wrong_way = (volume < 0) ^ _cavities(points, sides)
    turn_shell = np.where(
        has_volume & (np.abs(volume) > least_volume), wrong_way, np.bincount(shell, sign * areas) < 0
    )
    return against ^ turn_shell[shell]


def _without_fins(sides: Sides) -> np.ndarray:
    """The flat cells that are left when shells with a free edge are taken away, until none has one."""
    left = np.arange(len(sides.cells))
    while len(left) and len(sides.rim):
        shell = sides.shells[0]
        kept = ~np.isin(shell, shell[sides.rim // sides.dim])
        left = left[kept]
        sides = Sides(sides.cells[kept])
    return left


def orient(draft: Draft, sides: Sides, keep_sheets: bool = False) -> None:
    """Make each shell consistent, then turn it outward, or inward if it is the wall of a cavity.

    An open shell has no outside, and keeps the direction that most of its area had. With `keep_sheets`, so
    does one that mirrors would close. A body is turned as if it had no fins.
    """
    turn = _wrong_way(draft.points, sides, keep_sheets)
    if len(sides.rim) and sides.uses.max() > 2 and len(bodies := _without_fins(sides)):
        sheets = _wrong_way(draft.points, sides, keep_sheets=True)
        at_junction = np.isin(sides.shells[0], sides.shells[0][np.flatnonzero(sides.uses > 2) // sides.dim])
        turn[at_junction] = sheets[at_junction]
        turn[bodies] = _wrong_way(draft.points, Sides(sides.cells[bodies]), keep_sheets)
    turn = turn[:: len(turn) // len(draft.cells)]
    if turn.any():
        draft.cells[turn] = reverse(draft.cells[turn], draft.dim)
        draft.repairs.append(turned(turn.sum(), draft.dim))
