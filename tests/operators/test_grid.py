"""The split of Green's function, and sums of its smooth part on a grid."""

import numpy as np
import pytest
from support import relative

import bnm_bempp as bnm
from bnm_bempp.operators.grid import Grid
from bnm_bempp.operators.split import Split, widest_spacing


@pytest.mark.parametrize("k", [0, 1.7, 1 + 0.5j, 1.5j])
def test_the_smooth_part_joins_green_s_function_at_the_radius(k):
    split = Split(k, 1.0, 1e-5)
    inside, outside = split.radius * np.array([[1 - 1e-9], [1 + 1e-9]])
    assert split.smooth(inside) == pytest.approx(np.exp(1j * k * outside) / (4 * np.pi * outside), abs=1e-6)
    assert split.slope(inside) == pytest.approx(split.slope(outside), abs=1e-6)


@pytest.mark.parametrize(
    ("k", "error", "dtype", "sides"),
    [
        (0, 1e-3, np.float32, (9, 14, 11)),
        (5.0, 1e-4, np.float32, (40, 0, 23)),
        (2 + 0.3j, 1e-6, np.float64, (5, 6, 70)),
        (3.0, 1e-8, np.float64, (12, 12, 12)),
    ],
)
def test_the_grid_gives_the_direct_sum(k, error, dtype, sides):
    rng = np.random.default_rng(0)
    split = Split(k, min(widest_spacing(k, error), 0.7), error)
    low = rng.normal(size=3)
    high = low + split.spacing * np.array(sides)
    sources, targets = (
        np.vstack([low, high, rng.uniform(low, high, (300, 3))]),
        rng.uniform(low, high, (80, 3)),
    )
    strengths = rng.normal(size=(len(sources), 4, 2)) @ [1, 1j] * [1, *3 * [split.spacing]]

    def direct(points):
        offsets = points[:, None] - sources
        r = np.linalg.norm(offsets, axis=2)
        return split.smooth(r) @ strengths[:, 0] - np.einsum(
            "ij,ijx,jx->i", split.slope(r), offsets, strengths[:, 1:]
        )

    grid = Grid(split, low, high, dtype)
    cells = grid.zeros()
    for batch in (slice(100), slice(100, None)):
        grid.spread(cells, grid.sites(sources[batch]), strengths[batch])
    grid.convolve(cells)
    found = grid.interpolate(cells, grid.sites(targets))
    gradients = np.transpose(
        [(direct(targets + step) - direct(targets - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    )
    assert relative(found[:, 0], direct(targets)) < 5 * error
    assert relative(found[:, 1:], gradients) < 25 * error


def test_threads_do_not_change_the_sum():
    rng = np.random.default_rng(0)
    grid = Grid(Split(1.0, 1.0, 1e-3), np.zeros(3), np.full(3, 50.0), np.float32)
    sites, strengths = grid.sites(rng.uniform(0, 50, (60_000, 3))), rng.normal(size=(60_000, 4))
    found = []
    for threads in (1, 3):
        with bnm.limits(threads=threads):
            cells = grid.zeros()
            grid.spread(cells, sites, strengths)
            grid.convolve(cells)
            found.append(grid.interpolate(cells, sites))
    assert np.array_equal(*found)


def test_a_point_outside_the_box_is_refused():
    grid = Grid(Split(0, 1.0, 1e-3), np.zeros(3), np.ones(3), np.float32)
    with pytest.raises(ValueError, match="outside"):
        grid.sites(np.array([[0.5, 0.5, 3.0]]))
