"""How cells join: sides, rims and shells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from .cells import flat_cells
from .matching import connect, first_equal_pair, renumber


class Connectivity(Protocol):
    """Cells of any order in `dim` dimensions: all that topology needs of a `Mesh` or a `Draft`."""

    @property
    def cells(self) -> np.ndarray: ...

    @property
    def dim(self) -> int: ...


@dataclass(frozen=True)
class Sides:
    """The sides of flat `cells` (M, d): edges of triangles, or ends of segments.

    Side `d * c + i` belongs to cell `c`. It runs from corner `i` to the next, or in 2D is corner `i`.
    """

    cells: np.ndarray

    @property
    def dim(self) -> int:
        return self.cells.shape[1]

    @cached_property
    def start(self) -> np.ndarray:
        return self.cells.ravel()

    @cached_property
    def end(self) -> np.ndarray:
        return self.start if self.dim == 2 else np.roll(self.cells, -1, axis=1).ravel()

    @cached_property
    def first(self) -> np.ndarray:
        """The first side in the same place."""
        return first_equal_pair(self.start, self.end)

    @cached_property
    def uses(self) -> np.ndarray:
        """How many cells meet at each side."""
        return np.bincount(self.first)[self.first]

    @cached_property
    def rim(self) -> np.ndarray:
        """The sides that have no neighbour."""
        return np.flatnonzero(self.uses == 1)

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The two sides at each place where exactly two cells meet."""
        second = np.flatnonzero((self.uses == 2) & (self.first != np.arange(len(self.first))))
        return self.first[second], second

    @cached_property
    def opposed(self) -> np.ndarray:
        """For each pair, whether its two cells face opposite ways."""
        a, b = self.pairs
        return a % 2 == b % 2 if self.dim == 2 else self.start[a] == self.start[b]

    @cached_property
    def shells(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's shell, numbered by first cell, and whether it faces against that first cell."""
        # Neighbours that agree are joined first, so that a one-sided shell keeps its twist where it was.
        order = np.argsort(self.opposed, kind="stable")
        a, b = (side[order] // self.dim for side in self.pairs)
        lowest, against = connect(len(self.cells), a, b, self.opposed[order])
        return renumber(lowest)[1], against

    @cached_property
    def closed(self) -> np.ndarray:
        """Whether every side in each shell has exactly one neighbour."""
        shell = self.shells[0]
        return np.bincount(shell[np.flatnonzero(self.uses != 2) // self.dim], minlength=shell.max() + 1) == 0

    def chains(self, sides: np.ndarray) -> np.ndarray:
        """A label for each of `sides`, the same for those that are joined end to end."""
        return connect(self.cells.max() + 1, self.start[sides], self.end[sides])[0][self.start[sides]]


def sides_of(mesh: Connectivity) -> Sides:
    """The sides of the flat pieces of `mesh`. Piece `i` lies in cell `i // order ** (dim - 1)`."""
    return Sides(flat_cells(mesh.cells, mesh.dim))


def parts(mesh: Connectivity) -> np.ndarray:
    """The connected shell of each cell, numbered from 0 in the order of their first cells: (M,)."""
    sides = sides_of(mesh)
    return sides.shells[0][:: len(sides.cells) // len(mesh.cells)]


def rim_points(mesh: Connectivity) -> np.ndarray:
    """The sorted indices of the points on open edges (in 2D, at open ends)."""
    sides = sides_of(mesh)
    return np.union1d(sides.start[sides.rim], sides.end[sides.rim])
