"""A system in the basis of its neurons, solved on any subset of them."""

import numpy as np

from .._base.resources import available_memory, in_parallel
from .correction import Solved
from .factor import Factor
from .hierarchy import hierarchy_of
from .krylov import MANY_COLUMNS, SAMPLES, gmres
from .system import System, column_norms

_PROBES = 4  # Random columns that find each patch's mean diagonal entry to about a tenth.
_LARGEST_FACTOR = 16_000  # Neurons. Their LU takes a minute.
_COLUMNS_AT_ONCE = 32
_LARGEST_SPACE = 2500  # Columns of a Krylov space.
_LONGEST_CYCLE = 200  # Steps, after which orthogonalising costs as much as a product.
_PATIENCE_WITH_MANY = 80  # Steps. A block of many sources that has not ended by then has stalled.
_CYCLES = 10
_NEURONS_PER_WAVE = 2.0  # With this many for each wave that fits on the boundary, resonances stop stalling.
_LARGEST_FIRST_FACTOR = 1024
_GROWTH = 4  # Each factorisation has this many times the neurons of the last.
_COLUMN_COST = 0.17  # A column in a wide product, over a product with one column.
# One diagonal entry for a patch misses the spread within it, which a few steps of iteration do not show. So
# the norm of the inverse is taken to be at least this, or the elements' order, with which that spread grows.
_LEAST_INVERSE_NORM = 1.6
_LEAST_IF_GRADED = 2.0  # Elements of many sizes widen that spread too.
# A mode that the factorisation magnifies also takes up errors from finer neurons, which is as slow to show.
# The inverse was found to grow like the root of that amplification. Beyond this, iteration does reveal it.
_HIDDEN_AMPLIFICATION = 30.0


class Projected:
    """The matrix of `system` between all neurons, with a preconditioner that improves as needed.

    The preconditioner is the factorisation on the coarser neurons, and a diagonal on the others.
    """

    def __init__(self, system: System, activation: str, seed: int) -> None:
        self.system, self.size = system, system.operator.shape[1]
        self.hierarchies = [hierarchy_of(part, activation, system.bandwidth, seed) for part in system.fields]
        self.real = np.dtype(np.float32 if system.accuracy >= 1e-4 else np.float64)
        self._roots, self._slices = system.roots, system.slices
        self._dtype = (
            np.result_type(self.real, np.complex64) if system.operator.dtype.kind == "c" else self.real
        )
        self.levels, self.patches = map(
            np.concatenate, zip(*(h.labels() for h in self.hierarchies), strict=True)
        )
        orders = (float(part.order) for part in system.fields)
        least = _LEAST_IF_GRADED if system.is_graded else _LEAST_INVERSE_NORM
        self._least_inverse_norm = self.inverse_norm = max(least, *orders)
        self.diagonal = self._probe(np.random.default_rng(seed))
        self._coarse_first = np.argsort(self.levels, kind="stable")
        self.factor = Factor(self._scaled, self.size, self._dtype, self._coarse_first[:0])
        self.rounds: list[tuple[int, float]] = []  # The neurons and the error wherever iteration stalled.
        first = min(_NEURONS_PER_WAVE * system.trapped_waves, _LARGEST_FIRST_FACTOR)
        self.factorise_coarsest(self._whole_levels(first))

    def _whole_levels(self, count: float) -> int:
        """The number of neurons in the fewest levels that hold `count`."""
        totals = np.cumsum(np.bincount(self.levels))
        return int(totals[min(int(np.searchsorted(totals, count)), len(totals) - 1)])

    def _transform(self, columns: np.ndarray, name: str) -> np.ndarray:
        flat = np.ascontiguousarray(columns).view(columns.real.dtype)
        parts = [getattr(h, name)(flat[rows]) for h, rows in zip(self.hierarchies, self._slices, strict=True)]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts)).view(columns.dtype)

    def to_nodes(self, coefficients: np.ndarray) -> np.ndarray:
        """The nodal values of sums of neurons."""
        return self._transform(coefficients, "synthesise") * (1 / self._roots)

    def from_nodes(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `to_nodes`."""
        return self._transform(values * self._roots, "analyse")

    def norms(self, coefficients: np.ndarray, pick: np.ufunc = np.maximum) -> np.ndarray:
        """Each field's norm in each column: the larger of the true and the lumped one, or as picked."""
        if all(part.order == 1 for part in self.system.fields):
            return self.system.norms(coefficients)
        values = self._transform(coefficients, "synthesise")
        squares = (values.conj() * (self.system.gram @ values)).real
        true = np.sqrt([abs(squares[rows].sum(axis=0)) for rows in self._slices])
        return pick(true, self.system.norms(coefficients))

    def test(self, rows: np.ndarray) -> np.ndarray:
        """Right-hand sides or residuals, tested with the neurons."""
        return self._transform(rows * (1 / self._roots), "analyse")

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        """The matrix times `coefficients`, in their precision."""
        if coefficients.shape[1] > 2 * _COLUMNS_AT_ONCE:  # Narrow pieces stay in the cache.
            pieces: dict[int, np.ndarray] = {}

            def piece(start: int, stop: int) -> None:
                pieces[start] = self.apply(coefficients[:, start:stop])

            in_parallel(piece, coefficients.shape[1], _COLUMNS_AT_ONCE)
            return np.hstack([pieces[start] for start in sorted(pieces)])
        image = self.system.operator.apply(self.to_nodes(coefficients)) * (1 / self._roots)
        kind = np.result_type(
            coefficients.real.dtype, np.complex64 if image.dtype.kind == "c" else np.float32
        )
        return self._transform(image.astype(kind, copy=False), "analyse")

    def _scaled(self, coefficients: np.ndarray) -> np.ndarray:
        """As `apply`, with each row divided by the diagonal."""
        return self.apply(coefficients) / self.diagonal

    def _probe(self, rng: np.random.Generator) -> np.ndarray:
        """The mean diagonal entry of each patch's neurons, from products with random signs."""
        signs = rng.choice([-1.0, 1.0], (self.size, _PROBES))
        images = self.apply(signs) * signs
        starts = np.diff(self.levels, prepend=-1).astype(bool) | np.diff(self.patches, prepend=-1).astype(
            bool
        )
        starts[[part.start for part in self._slices]] = True
        firsts = np.flatnonzero(starts)
        counts = np.diff(firsts, append=self.size)
        mean = np.add.reduceat(images.mean(axis=1), firsts) / counts
        typical = np.sqrt(np.add.reduceat((abs(images) ** 2).mean(axis=1), firsts) / counts)
        floor = 0.1 * np.where(typical > 0, typical, typical.max() or 1.0)
        return np.repeat(np.where(abs(mean) > floor, mean, floor), counts)[:, None].astype(self._dtype)

    def smallest_patches(self, active: np.ndarray) -> np.ndarray:
        """For each unknown, a number for the smallest patch around it that has `active` neurons."""
        patches, first = [], 0
        for hierarchy, rows in zip(self.hierarchies, self._slices, strict=True):
            patches.append(first + hierarchy.smallest_patches(active[rows]))
            first = patches[-1].max() + 1
        return np.concatenate(patches)

    def row_scales(self) -> np.ndarray:
        """A column that gives the rows of every field a typical diagonal entry of 1."""
        typical = [np.median(abs(self.diagonal[rows])) for rows in self._slices]
        return np.repeat(1 / np.array(typical, float), [rows.stop - rows.start for rows in self._slices])[
            :, None
        ]

    def _fits(self, count: int) -> bool:
        return count <= _LARGEST_FACTOR and 3 * count**2 * self._dtype.itemsize <= available_memory()

    def factorise_coarsest(self, count: int) -> bool:
        """Factorise the `count` coarsest neurons, or all where little more is left, if they fit in memory."""
        count = self.size if count > 0.6 * self.size else count
        if count <= len(self.factor.chosen) or not self._fits(count):
            return False
        self.factor = Factor(self._scaled, self.size, self._dtype, self._coarse_first[:count])
        self.inverse_norm = self._least_inverse_norm if count < self.size else 1.0
        return True

    def _precondition(self, scaled: np.ndarray, active: np.ndarray | None) -> np.ndarray:
        if active is not None:
            scaled *= active[:, None]
        scaled[self.factor.chosen] = self.factor.solve(scaled[self.factor.chosen])
        return scaled if active is None else scaled * active[:, None]

    def solve(
        self,
        tested: np.ndarray,
        start: np.ndarray | None,
        tol: np.ndarray | float,
        least: np.ndarray,
        active: np.ndarray | None = None,
    ) -> Solved:
        """Solve on the `active` neurons (all by default), to `tol` relative or to an error of `least`."""
        kind = np.result_type(self._dtype, np.complex64 if tested.dtype.kind == "c" else np.float32)
        # Columns are scaled to about 1, which keeps any amplitude within the range of single precision.
        right = tested / self.diagonal
        units = abs(right).max(axis=0) + 1e-290
        right, least = (right / units).astype(kind), least / units
        x = np.zeros(right.shape, kind) if start is None else (start / units).astype(kind)
        errors, amplifications, done = (
            np.full(len(units), np.inf),
            np.ones(len(units)),
            np.zeros(len(units), bool),
        )

        samples = np.zeros((SAMPLES, *right.shape), kind)

        def hidden(columns: np.ndarray) -> np.ndarray:
            """How much the present factorisation magnifies each column, which the iteration does not see."""
            return np.maximum(
                1, column_norms(self._precondition(columns.copy(), active)) / (column_norms(columns) + 1e-30)
            )

        def cycle(columns: np.ndarray, steps: int, capacity: int, patience: float) -> None:
            old = x[:, columns]
            residual = self._precondition(
                right[:, columns] - self._scaled(old) if old.any() else right[:, columns], active
            )
            sizes, inverse_norm = column_norms(old), self.inverse_norm
            if len(self.factor.chosen) < self.size:
                magnified = min(hidden(old + residual).max(), _HIDDEN_AMPLIFICATION)
                inverse_norm = max(inverse_norm, _LEAST_INVERSE_NORM * np.sqrt(magnified))

            def goal(norms: np.ndarray) -> np.ndarray:
                return np.maximum(
                    np.broadcast_to(tol, len(least))[columns] * np.maximum(norms, sizes), least[columns]
                )

            def apply(z: np.ndarray) -> np.ndarray:
                return self._precondition(self._scaled(z), active)

            outcome = gmres(apply, residual, goal, steps, capacity, inverse_norm, patience)
            x[:, columns] += outcome.correction
            samples[:, :, columns] = outcome.samples
            moved = column_norms(outcome.correction)
            errors[columns], done[columns] = outcome.errors, outcome.errors <= goal(moved)
            share = moved / (column_norms(x[:, columns]) + 1e-30)
            amplifications[columns] = np.maximum(
                amplifications[columns], outcome.amplifications * np.minimum(share, 1)
            )
            if active is None:
                self.inverse_norm = outcome.inverse_norm

        seen = np.ones(len(units))
        for attempt in range(_CYCLES):
            left, factored = np.flatnonzero(~done), len(self.factor.chosen)
            # Iteration goes on while it promises to end sooner than the next larger factorisation would.
            wanted = self._whole_levels(_GROWTH * factored)
            growing = active is None and factored < self.size and self._fits(wanted)
            patience = _COLUMN_COST * wanted / (1 + _COLUMN_COST * (len(left) - 1)) if growing else np.inf
            if len(left) > MANY_COLUMNS:  # Their block is narrower than they are many, and dear to restart.
                patience = max(patience, _PATIENCE_WITH_MANY)
            steps = 10 if factored == self.size else _LONGEST_CYCLE
            fits = int(available_memory() / (3 * self.size * kind.itemsize))
            capacity = max(10, min(_LARGEST_SPACE, fits, steps * len(left), self.size))
            for columns in np.array_split(left, -(-len(left) * 5 // capacity) if capacity < self.size else 1):
                cycle(columns, steps, capacity, patience)
            if done.all() or active is not None or (factored == self.size and attempt):
                break
            seen = np.maximum(seen, amplifications * hidden(x))
            if self.factorise_coarsest(wanted):
                self.rounds.append((factored, float((errors / (column_norms(x) + 1e-30)).max())))
                amplifications[:] = 1  # The larger factorisation holds what the iteration had found.
        seen = np.maximum(seen, amplifications * hidden(x))
        return Solved(x * units, errors * units, seen, samples * units)
