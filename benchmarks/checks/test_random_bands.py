"""The estimates of interpolated frequencies, against tight solves, on seeded bands in 2D."""

import numpy as np
from studies.planar_bands import bottle, true_error

import bnm_bempp as bnm


def random_band(seed):
    """A body, a condition and a source of each kind in turn, with random sizes, places and bands."""
    rng = np.random.default_rng(seed)
    way = rng.normal(size=2)
    source = bnm.PlaneWave(way) if seed % 2 else bnm.PointSource(2 * way / np.linalg.norm(way))
    angles = 2 * np.pi * (np.arange(5) + rng.uniform(0, 0.5, 5)) / 5
    body = bnm.shapes.polygon(rng.uniform(0.4, 0.9, (5, 1)) * np.c_[np.cos(angles), np.sin(angles)], 0.35, 2)
    wall = bnm.Impedance(rng.uniform(1e3, 3e4))
    kinds = [
        {"incident": source},
        {"incident": source, "boundary": bnm.Soft()},
        {"incident": source, "mesh": bottle(rng.uniform(0.01, 0.1))},
        {"incident": bnm.PointSource(0.1 * rng.uniform(-1, 1, 2)), "boundary": wall, "side": "interior"},
        {"boundary": bnm.Velocity(lambda x, n: x[:, 0] > 0.3)},
        {"incident": source, "boundary": bnm.Fluid(rng.uniform(250, 500), rng.uniform(0.5, 8))},
        {"incident": source, "boundary": wall},
    ]
    spaced = np.geomspace if rng.random() < 0.4 else np.linspace
    problem = bnm.Helmholtz(**{"mesh": body, "frequency": 1} | kinds[seed % len(kinds)])
    return problem, spaced(rng.uniform(20, 80), rng.uniform(250, 400), 50)


def test_the_estimate_holds_at_the_interpolated_frequencies_of_random_bands():
    ratios, solved = [], 0
    for seed in range(21):
        problem, frequencies = random_band(seed)
        swept = bnm.sweep(problem, frequencies, progress=False, accuracy=None)
        assert all(solution.converged and solution.error_estimate <= 1e-2 for solution in swept)
        solved += sum(not solution.interpolated for solution in swept)
        ratios += [own.error_estimate / true_error(problem, own) for own in swept if own.interpolated]
    print(solved, len(ratios), np.percentile(ratios, [0, 1, 5, 50]))
    assert solved < 0.45 * 21 * 50
    assert np.mean(np.array(ratios) >= 1) >= 0.95 and min(ratios) >= 0.5
