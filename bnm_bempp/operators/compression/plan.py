"""How a 3D operator will be built: its precision, its near and far blocks, and the memory that it takes."""

from typing import NamedTuple

import numpy as np

from ..._base.resources import require_memory
from ..form import Form
from ..space import Space
from . import skeleton
from .clusters import partition
from .layout import Layout, arrange, natural_unit

# The errors allowed, as multiples of the accuracy; `_allowed_errors` says how they are found and used.
_V_QUADRATURE, _V_INTERPOLATION = 0.02, 0.7  # For rows with no derivative in x.
_MIXED_INTERPOLATION, _DERIVATIVE_INTERPOLATION = 2, 5  # For other rows, with and without a term in V.
_LOOSEST_INTERPOLATION = 6e-3  # A cap on the error itself, whatever the accuracy.
# Compression pays once the matrix is much wider than the near field and the ranks, which grow like
# log(threshold)^2. It starts at this many unknowns for each unit of that.
_LEAST_COMPRESSED = 50
# A far block of two leaves is stored once it has this many pairs of equivalent points for each entry.
_EXPANSION_RATIO = 8.0
# Single precision serves down to these errors in quadrature and interpolation, well above its rounding.
_SINGLE_QUADRATURE, SINGLE_ACCURACY = 1e-6, 2e-5


class Plan(NamedTuple):
    """The operator is `scale` times `form`, which is in the layouts' unit of length."""

    layouts: tuple[Layout, Layout]
    form: Form
    scale: float
    error: float  # Allowed in quadrature.
    threshold: float  # Allowed in interpolation from equivalent points.
    precision: np.dtype
    far: np.ndarray  # Pairs of clusters, applied through their equivalent points.
    expanded: np.ndarray  # Pairs of leaves, whose entries are found through those points and then stored.
    near: np.ndarray  # Pairs of leaves, whose entries are found by quadrature.
    stored_bytes: float  # The bytes that the finished operator holds.
    scratch_bytes: float  # The further bytes that building it takes.


def _allowed_errors(layouts: tuple[Layout, Layout], form: Form, accuracy: float) -> tuple[float, float]:
    """The errors allowed in quadrature, and in interpolation from equivalent points.

    Interpolation errors are rough, on the scale of a leaf, and solutions are smooth, on the scale of a
    wavelength or of the body. W cancels on what is smooth, and the inverse of V magnifies what is rough,
    so the errors allowed shrink with the ratio of these scales, most of all for rows with no derivative in
    x, which may be V's.
    The constants are fitted, with a margin, to solutions with much tighter settings.
    """
    ratio = 1.0
    for layout in layouts:
        radii = layout.balls[1]
        ratio = min(ratio, np.percentile(radii[layout.tree.children < 0], 10) * (abs(form.k) + 1 / radii[0]))
    if not (form.adjoint or form.hypersingular):
        return _V_QUADRATURE * ratio * accuracy, _V_INTERPOLATION * ratio * accuracy
    quadrature = min(2, 6 * accuracy**0.14)  # From 2 at an accuracy of 4e-4 down to 0.5 at 2e-8.
    interpolation = _MIXED_INTERPOLATION if form.single else _DERIVATIVE_INTERPOLATION
    return quadrature * accuracy, min(_LOOSEST_INTERPOLATION, interpolation * ratio * accuracy)


def _blocks(x: Layout, y: Layout, k: complex, compress: bool) -> tuple[np.ndarray, np.ndarray]:
    (here, r), (there, s) = x.balls, y.balls
    rows, columns = (skeleton.compressible(layout, k) & compress for layout in (x, y))

    def is_far(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Each lies outside the other's proxy sphere. Where their balls leave doubt, their elements tell."""
        distance, allowed = np.linalg.norm(here[a] - there[b], axis=1), rows[a] & columns[b]
        reach = skeleton.PROXY_RADIUS * np.maximum(r[a], s[b])
        far = allowed & (distance > reach + np.minimum(r[a], s[b]))
        unsure = np.flatnonzero(allowed & ~far & (distance > reach))
        a, b = a[unsure], b[unsure]
        far[unsure] = x.outside(a, there[b], skeleton.PROXY_RADIUS * s[b]) & y.outside(
            b, here[a], skeleton.PROXY_RADIUS * r[a]
        )
        return far

    # Clusters that cannot be compressed count as huge, so that they are split first.
    return partition(x.tree, y.tree, (np.where(rows, r, 1e9 * r), np.where(columns, s, 1e9 * s)), is_far)


def _worth_storing(layouts: tuple[Layout, Layout], far: np.ndarray, k: complex, rank: float) -> np.ndarray:
    """Which `far` pairs are leaves to which the waves give far more equivalent points than unknowns."""
    leaves, waves = [], []
    for layout, clusters in zip(layouts, far.T, strict=True):
        leaves.append(layout.tree.children[clusters] < 0)
        waves.append(skeleton.points_for_waves(layout, k)[clusters])
    x, y = (layout.leaf for layout in layouts)
    costly = (rank + waves[0]) * (rank + waves[1]) > _EXPANSION_RATIO * x * y
    return leaves[0] & leaves[1] & costly & ((waves[0] > x) | (waves[1] > y))


def plan_operator(test: Space, trial: Space, form: Form, accuracy: float, compress: bool = True) -> Plan:
    unit = natural_unit(test)
    x, y = layouts = arrange(test, unit), arrange(trial, unit)
    weights = np.array(form[1:]) * unit ** np.array([3.0, 2, 2, 1])
    scale = float(abs(weights).max())
    form = Form(complex(form.k * unit), *weights / scale)
    error, threshold = _allowed_errors(layouts, form, accuracy)
    log_squared = np.log(threshold) ** 2
    compress = compress and min(test.size, trial.size) > _LEAST_COMPRESSED * log_squared
    single = error >= _SINGLE_QUADRATURE and (threshold if compress else accuracy) >= SINGLE_ACCURACY
    far, near = _blocks(x, y, form.k, compress)
    rank = min(1.4 * log_squared, 0.03 * log_squared**2 + 20) * compress
    wide = _worth_storing(layouts, far, form.k, rank)
    far, expanded = far[~wide], far[wide]
    # The memory is an estimate, with empirical factors: near entries, then the skeletons' interpolation maps.
    stored = np.concatenate([near, expanded])
    entries = np.diff(x.tree.spans[stored[:, 0]])[:, 0] @ np.diff(y.tree.spans[stored[:, 1]])[:, 0]
    maps = sum(side.size * rank * (1 + 2 * rank / layout.leaf) for side, layout in ((test, x), (trial, y)))
    for layout in layouts if compress else ():
        leaves = skeleton.compressible(layout, form.k) & (layout.tree.children < 0)
        maps += 2 * layout.leaf * skeleton.points_for_waves(layout, form.k)[leaves].sum()
    size = 8 if single else 16
    stored_bytes = size * (1.1 * entries + maps / (1 + (x is y)))
    scratch_bytes = size * (maps / 2 + 25 * x.dofs.size * x.dofs.shape[1])
    precision = np.dtype(np.float32 if single else np.float64)
    return Plan(
        layouts, form, scale, error, threshold, precision, far, expanded, near, stored_bytes, scratch_bytes
    )


def require_room(plans: list[Plan]) -> None:
    """Refuse operators that do not fit in memory together."""
    unknowns = max(len(layout.positions) for plan in plans for layout in plan.layouts)
    require_memory(
        sum(plan.stored_bytes for plan in plans) + max(plan.scratch_bytes for plan in plans),
        f"A problem of {unknowns:,} unknowns",
        "use a coarser mesh, symmetry, a larger tol or a higher memory limit",
    )
