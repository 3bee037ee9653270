"""A mesh in the making: arrays that may change, with patches that follow their cells."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..geometry.matching import members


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
