"""Sweeps with the default accuracy: a discretisation for each part of the band, and right quiet places."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import special
from support import relative

import bnm_bempp as bnm
from bnm_bempp.studies import adaptive
from bnm_bempp.studies.jobs import Job, TakeSample

RADIUS = 0.5
ANGLES = np.linspace(0, 6, 20)
BAND = np.geomspace(100, 1600, 41)


@pytest.fixture(scope="module")
def circle():
    """It has two flat segments to the shortest wavelength."""
    return bnm.Helmholtz(bnm.shapes.circle(RADIUS, 0.1, 1), 1, incident=bnm.PlaneWave((1, 0)))


@pytest.fixture
def samples(monkeypatch):
    """The frequency and the size of the discretisation of each sample that is solved."""
    at, found = Job.at, []

    def watched(job, frequency, request=None):
        if isinstance(request, TakeSample):
            found.append((frequency, request.refinement.size))
        return at(job, frequency, request)

    monkeypatch.setattr(Job, "at", watched)
    return found


def error_against_the_series(solution):
    k, n = 2 * np.pi * solution.frequency / 343, np.arange(-40, 41)[:, None]
    modes = special.jvp(n, k * RADIUS) / special.h1vp(n, k * RADIUS) * np.exp(1j * n * ANGLES)
    exact = -np.sqrt(2 / (np.pi * k)) * np.exp(-0.25j * np.pi) * modes.sum(axis=0)
    return relative(solution.far_field(np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])), exact)


def test_low_frequencies_do_not_pay_for_high_ones(circle, samples, monkeypatch):
    monkeypatch.setattr(adaptive, "_SMALL_SIZE", 0)
    monkeypatch.setattr(adaptive, "_WORTH_A_PART", 0.7)
    with ThreadPoolExecutor(2) as threads:
        swept = bnm.sweep(circle, BAND, progress=False, executor=threads)
    assert all(own.converged and own.mesh is circle.mesh for own in swept)
    assert max(map(error_against_the_series, swept)) < 0.02
    assert min(samples)[1] < max(samples)[1] and any(own.interpolated for own in swept)


def test_a_resonance_gets_a_finer_discretisation_than_its_band():
    """The room's first mode is at 201 Hz, and a source at its centre excites the one at 418 Hz."""
    disc = bnm.shapes.circle(RADIUS, 0.1, 1)
    room = bnm.Helmholtz(disc, 1, side="interior", attenuation=0.01, incident=bnm.PointSource((0, 0)))
    frequencies = np.r_[np.linspace(380, 470, 19), 418.3]
    for own in bnm.sweep(room, frequencies, progress=False):
        k = 2 * np.pi * own.frequency / 343 + 0.01j
        standing = special.hankel1(1, k * RADIUS) / special.jv(1, k * RADIUS) * special.jv(0, 0.15 * k)
        assert own.field((0.15, 0))[0] == pytest.approx(
            0.25j * (special.hankel1(0, 0.15 * k) - standing), rel=0.03
        )


def test_the_far_end_of_a_lossy_duct_is_right_at_interpolated_frequencies():
    """The wave loses 61 dB on its way, and the end reflects it."""
    corners, names = [(0, 0), (1, 0), (1, 0.1), (0, 0.1)], ["wall", "end", "wall", "inlet"]
    duct = bnm.shapes.polygon(corners, size=0.1, order=2, names=names)
    problem = bnm.Helmholtz(duct, 1, side="interior", attenuation=7, boundary={"inlet": bnm.Neumann(1)})
    swept = bnm.sweep(problem, np.linspace(300, 600, 30), progress=False)
    k = 2 * np.pi * np.array(swept.frequencies) / 343 + 7j
    found = np.array([own.field((0.95, 0.05))[0] for own in swept])
    assert abs(found) == pytest.approx(abs(np.cos(0.05 * k) / (k * np.sin(k))), rel=0.02)
    assert sum(own.interpolated for own in swept) > 10


def stopped_sweep(problem, out, monkeypatch, solves):
    at, left = Job.at, iter(range(solves))

    def stopping(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return at(*arguments)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(Job, "at", stopping)
        bnm.sweep(problem, BAND[-16:], out=out, progress=False)


def test_a_stopped_sweep_solves_no_sample_again(circle, samples, monkeypatch, tmp_path):
    whole = bnm.sweep(circle, BAND[-16:], progress=False)
    expected = samples.copy()
    samples.clear()
    stopped_sweep(circle, tmp_path, monkeypatch, 4)
    resumed = bnm.sweep(circle, BAND[-16:], out=tmp_path, progress=False)
    assert samples == expected and sorted(path.name for path in tmp_path.iterdir()) == [
        "solutions",
        "sweep.json",
    ]
    assert max(relative(one.surface, other.surface) for one, other in zip(resumed, whole, strict=True)) < 1e-6


def test_a_stopped_folder_of_version_3_resumes(samples, tmp_path):
    """These files are never made again. They are of `stopped_sweep` after two solves."""
    folder = shutil.copytree(Path(__file__).with_name("saved_version_3"), tmp_path / "run")
    with np.load(next(folder.glob("solutions/*"))) as saved:
        mesh = bnm.Mesh(saved["points"], saved["cells"])
    resumed = bnm.sweep(
        bnm.Helmholtz(mesh, 1, incident=bnm.PlaneWave((1, 0))), BAND[-16:], out=folder, progress=False
    )
    assert BAND[-16] not in dict(samples) and max(map(error_against_the_series, resumed)) < 0.02


def test_a_band_whose_top_cannot_fit_is_refused_at_once(circle):
    with pytest.raises(bnm.BnmError, match="wavelengths across"), bnm.limits(memory_gb=4):
        bnm.sweep(replace(circle, sound_speed=0.1), BAND, progress=False)
