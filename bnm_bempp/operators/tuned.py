"""Boundary operators in 3D: near blocks by quadrature, far blocks through equivalent points."""

from functools import cached_property
from typing import Any

import numpy as np

from .._base.resources import for_each_thread, in_parallel, require_memory, serial_blas, thread_count
from . import near, skeleton, tiled
from .algebra import Operator
from .clusters import partition
from .form import Form
from .kernels import tiles
from .kernels.lanes import WIDTH
from .layout import Layout, aligned, arrange, natural_unit
from .space import Space

_COLUMNS_AT_ONCE = 32
_TILES_AT_ONCE = 4000


def _budget(layouts: tuple[Layout, Layout], form: Form, accuracy: float) -> tuple[float, float]:
    """The errors allowed in quadrature, and in interpolation from equivalent points.

    Interpolation errors are rough, on the scale of a leaf, and solutions are smooth, on the scale of a
    wavelength or of the body. W cancels on what is smooth, and the inverse of V magnifies what is rough,
    so both feel the ratio of these scales. Rows with no derivative in x may be V's, and feel it most.
    The constants are fitted, with a margin, to solutions with much tighter settings.
    """
    ratios = (
        np.percentile(x.balls[1][x.tree.children < 0], 10) * (abs(form.k) + 1 / x.balls[1][0])
        for x in layouts
    )
    ratio = float(min(1.0, *ratios))
    if not (form.adjoint or form.hypersingular):
        return 0.02 * ratio * accuracy, 0.7 * ratio * accuracy
    return min(2, 6 * accuracy**0.14) * accuracy, min(3e-3, (2 if form.single else 5) * ratio * accuracy)


class TunedOperator(Operator):
    """The Galerkin matrix of `form`, accurate enough to give solutions to about `accuracy`.

    The far blocks of W come from its pointwise kernel, which equals the integrated-by-parts form only for
    continuous functions that vanish on the rim of their support. For others, pass `compress=False`.
    """

    def __init__(self, test: Space, trial: Space, form: Form, accuracy: float, compress: bool = True) -> None:
        self.shape, self.dtype = (test.size, trial.size), np.dtype(float if form.is_real else complex)
        unit = natural_unit(test)
        x, y = self._layouts = arrange(test, unit), arrange(trial, unit)
        weights = np.array(form[1:]) * unit ** np.array([3.0, 2, 2, 1])
        self._scale = float(abs(weights).max())
        form = Form(form.k * unit, *weights / self._scale)
        self._k = complex(form.k)
        error, threshold = _budget(self._layouts, form, accuracy)
        # Compression pays once the matrix is much wider than the near field and the ranks, which grow
        # like the square of the number of digits.
        compress = compress and min(self.shape) > 50 * np.log(threshold) ** 2
        single = error >= 1e-6 and (threshold if compress else accuracy) >= 2e-5
        self._precision = np.dtype(np.float32 if single else np.float64)
        self._far, leaves = self._partition(compress)
        entries = np.diff(x.tree.spans[leaves[:, 0]])[:, 0] @ np.diff(y.tree.spans[leaves[:, 1]])[:, 0]
        points = sum(self.shape) * 4 * np.log(threshold) ** 2 if compress else 0
        require_memory(
            2 * self._precision.itemsize * (1.1 * entries + 2 * points + 20 * x.dofs.size * x.dofs.shape[1]),
            f"The operator on {max(self.shape):,} unknowns",
            "use a coarser mesh, a larger tol or a higher memory limit",
        )
        same_points = test.points is trial.points
        close = test.remember(("close", trial), lambda: near.find_close(x, y, same_points))
        with serial_blas:
            self._tiles, *self._places = near.near_tiles(x, y, close, leaves, form, error, self._precision)
            self._build_skeletons(form, threshold)

    def _partition(self, compress: bool) -> tuple[np.ndarray, np.ndarray]:
        x, y = self._layouts
        (here, r), (there, s) = x.balls, y.balls
        rows, columns = (skeleton.compressible(layout, self._k) & compress for layout in (x, y))

        def is_far(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            gap = np.linalg.norm(here[a] - there[b], axis=1) - r[a] - s[b]
            return rows[a] & columns[b] & (gap > (skeleton.PROXY - 1) * np.maximum(r[a], s[b]))

        return partition(x.tree, y.tree, (np.where(rows, r, 1e9 * r), np.where(columns, s, 1e9 * s)), is_far)

    def _build_skeletons(self, form: Form, threshold: float) -> None:
        """Set each side's skeleton, and for each channel which of its maps the two sides use."""
        x, y = self._layouts
        tests, trials = (list(np.array(side, complex)) for side in zip(*form.functionals(), strict=True))
        rest = self._k, threshold, self._precision
        if x is y:
            shared = skeleton.build_skeleton(x, self._far.ravel(), tests + trials, *rest)
            self._skeletons = shared, shared
        else:
            self._skeletons = (
                skeleton.build_skeleton(x, self._far[:, 0], tests, *rest),
                skeleton.build_skeleton(y, self._far[:, 1], trials, *rest),
            )
        self._channels = [(i, i + len(tests) * (x is y)) for i in range(len(tests))]

    def _patterns(self, side: int) -> tuple[tiled.Pattern, tiled.Pattern]:
        spans = [self._skeletons[i].spans[self._far[:, i]] for i in (side, 1 - side)]
        return tiled.pattern(self._places[side], self._places[1 - side]), tiled.pattern(*tiled.cover(*spans))

    @cached_property
    def _forward(self) -> tuple[tiled.Pattern, tiled.Pattern]:
        return self._patterns(0)

    @cached_property
    def _backward(self) -> tuple[tiled.Pattern, tiled.Pattern]:
        return self._patterns(1)

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        side = int(transposed)
        patterns = self._backward if transposed else self._forward
        given = np.ascontiguousarray(columns, complex)
        count = given.shape[1]
        result = np.empty((self.shape[side], count), complex)

        def group(start: int, stop: int) -> None:
            x, y = (
                tiled.zeros(len(self._skeletons[i].origins), stop - start, self._precision)
                for i in (1 - side, side)
            )
            tiles.pack(given, self._layouts[1 - side].tree.order, start, *x)
            self._multiply(patterns, side, x, y)
            tiles.unpack(y.values, self._layouts[side].tree.order, start, self._scale, result)

        if count >= _COLUMNS_AT_ONCE * thread_count():
            in_parallel(group, count, _COLUMNS_AT_ONCE)
        else:
            group(0, count)
        return result if self.dtype.kind == "c" or columns.dtype.kind == "c" else result.real

    def _multiply(
        self, patterns: tuple[tiled.Pattern, tiled.Pattern], side: int, x: tiled.Vectors, y: tiled.Vectors
    ) -> None:
        target, source = self._skeletons[side], self._skeletons[1 - side]
        points = (target.origins, target.offsets), (source.origins, source.offsets)

        scratch = for_each_thread(lambda: aligned((WIDTH, 2, WIDTH), self._precision))

        def spread(product: Any, steps: tiled.Pattern, *operands: Any) -> None:
            runs = len(steps.rows)
            step = max(1, runs * _TILES_AT_ONCE // max(len(steps.columns), 1))
            in_parallel(
                lambda start, stop: product(steps, start, stop, *operands, *x, *y, scratch()), runs, step
            )

        spread(tiles.stored_product, patterns[0], self._tiles, bool(side))
        for number, channel in enumerate(self._channels if len(self._far) else []):
            if number:
                x.values[source.unknown_tiles :] = y.values[target.unknown_tiles :] = 0
            source.carry(channel[1 - side], x, upward=True)
            spread(tiles.green_product, patterns[1], *points, self._k)
            target.carry(channel[side], y, upward=False)
