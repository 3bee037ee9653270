"""Which values on a surface are unknown, and how the two densities follow from them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..operators.continuity import touched
from ..operators.space import Space
from .boundary.surface import Kind, Surface


@dataclass(frozen=True)
class Block:
    """The unknowns of one space. With symmetry, each stands for itself and its mirror images."""

    space: Space
    chosen: np.ndarray  # A mask of the space's unknowns.
    spread: sparse.csr_array  # (space, all unknowns of the problem), of 1; or -1 across a soft plane.

    def rows(self, cells: np.ndarray) -> sparse.csr_array:
        """Puts the equations tested on the masked `cells` in their rows, counting each image."""
        copies = sparse.diags_array(abs(self.spread).sum(axis=0))
        tested = sparse.diags_array(1.0 * (self.chosen & touched(self.space, cells)))
        return sparse.csr_array(copies @ self.spread.T @ tested)


@dataclass(frozen=True)
class Unknowns:
    """The field's unknowns, then the flux's, then `extra` plain numbers."""

    values: Block
    fluxes: Block | None  # None where no flux is unknown.
    extra: int

    @property
    def size(self) -> int:
        return self.values.spread.shape[1]

    @property
    def _blocks(self) -> list[Block]:
        return [block for block in (self.values, self.fluxes) if block is not None and block.chosen.any()]

    @property
    def counts(self) -> list[int]:
        """The number of unknowns of the field and of the flux, as far as there are any."""
        return [int(block.chosen.sum()) for block in self._blocks]

    @property
    def areas(self) -> np.ndarray:
        """The area that each of these stands for, with its mirror images."""
        return sum((block.space.weights @ abs(block.spread) for block in self._blocks), np.zeros(self.size))

    def touching(self, cells: np.ndarray) -> np.ndarray:
        """Masks (unknowns, columns) of those that lie on the masked `cells` (cells, columns)."""
        found = np.zeros((self.size, cells.shape[1]), bool)
        for block in self._blocks:
            nodes = np.repeat(cells[:, None], block.space.dofs.shape[1], axis=1)
            found |= abs(block.spread).T @ block.space.gather(1.0 * nodes) > 0
        return found

    @property
    def positions(self) -> np.ndarray:
        """Where each sits: (size, d). The plain numbers are put at the first point."""
        first = self.values.space.points[:1]
        return np.vstack(
            [*(block.space.positions[block.chosen] for block in self._blocks), *[first] * self.extra]
        )


def unknowns_of(surface: Surface, symmetric: bool, extra: int, active: np.ndarray) -> Unknowns:
    """`symmetric` says whether the solution shares the symmetry of the surface. It is zero off the `active` cells."""
    fixed = touched(surface.values, surface.has(Kind.VALUE)) | surface.rim
    free = [(surface.values, ~fixed)]
    if (cells := surface.has(Kind.VALUE, Kind.FLUID, Kind.THIN_VALUE)).any():
        free.append((surface.fluxes, touched(surface.fluxes, cells)))
    sources, ratios = zip(*(surface.originals(space, symmetric) for space, _ in free), strict=True)
    free = [
        (space, mask & (ratio != 0) & touched(space, active))
        for (space, mask), ratio in zip(free, ratios, strict=True)
    ]
    chosen = [
        mask & (source == np.arange(len(mask))) for (_, mask), source in zip(free, sources, strict=True)
    ]
    size, start, blocks = sum(int(mask.sum()) for mask in chosen) + extra, 0, []
    for (space, mask), source, ratio, kept in zip(free, sources, ratios, chosen, strict=True):
        rows = np.flatnonzero(mask)
        columns = start + (np.cumsum(kept) - 1)[source[rows]]
        blocks.append(
            Block(space, kept, sparse.csr_array((ratio[rows], (rows, columns)), (space.size, size)))
        )
        start += int(kept.sum())
    return Unknowns(blocks[0], blocks[1] if len(blocks) > 1 else None, extra)
