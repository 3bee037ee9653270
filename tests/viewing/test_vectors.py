"""Arrows, streamlines, sources with an extent, and where sound comes from, against fields that are known."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry.measures import area_vectors, lengths, unit
from bnm_bempp.viewing.picture import Picture


def frame_of(subject, **options):
    return Picture(subject, options).frame()


@pytest.fixture(scope="module")
def pulsating():
    return bnm.solve(bnm.Helmholtz(bnm.shapes.circle(size=0.2), 60, boundary=bnm.Velocity(1)), accuracy=None)


def test_the_intensity_of_a_pulsating_body_points_outwards_and_its_arrows_fall_as_the_amplitude(pulsating):
    (arrows,) = frame_of(pulsating, arrows="intensity").vectors
    shafts = arrows.segments[::3]
    middles = shafts.mean(axis=1)
    vectors = shafts[:, 1] - shafts[:, 0]
    assert lengths(middles).min() > 0.99 and unit(vectors) == pytest.approx(unit(middles), abs=0.01)
    far = lengths(middles) > 2
    products = (lengths(vectors) * np.sqrt(lengths(middles)))[far]
    assert arrows.swing is None and products == pytest.approx(products.mean(), rel=0.02)


def test_the_arrows_of_a_velocity_swing_with_the_wave(pulsating, tmp_path):
    (arrows,) = frame_of(pulsating, arrows="particle_velocity").vectors
    velocities = pulsating.particle_velocity(arrows.segments[::3].mean(axis=1))
    for turn in (0, 0.3):
        shafts = arrows.at(turn)[::3]
        expected = (velocities * np.exp(-2j * np.pi * turn)).real
        assert unit(shafts[:, 1] - shafts[:, 0]) == pytest.approx(unit(expected), abs=1e-4)
    bnm.save_plot(pulsating, tmp_path / "a.png", arrows="particle_velocity", quantity="real")
    assert (np.array(Image.open(tmp_path / "a.png"))[200:700, 300:800].max(axis=2) < 60).sum() > 2000


def test_the_streamlines_between_two_circles_are_radii(ring):
    frame = frame_of(ring, streamlines="gradient")
    segments = frame.vectors[0].segments
    steps = unit(segments[:, 1] - segments[:, 0])
    is_radial = (steps * unit(segments.mean(axis=1))).sum(axis=1) > 0.999  # The others are arrowheads.
    assert is_radial.mean() > 0.7 and lengths(segments[is_radial]).min() > 1 and lengths(segments).max() < 2
    assert len(np.unique(np.angle(segments[:, 0] @ [1, 1j], deg=True) // 30)) == 12


def test_no_streamline_passes_through_a_screen():
    wall = bnm.shapes.polygon([(0.013, -1), (0.013, 1)], size=0.1, closed=False)
    problem = bnm.Helmholtz(wall, 20, boundary=bnm.Screen(bnm.Rigid()), incident=bnm.PlaneWave((1, 0)))
    segments = frame_of(bnm.solve(problem, accuracy=None), streamlines="intensity").vectors[0].segments
    sides = np.sign(segments[..., 0] - 0.013)
    crossing = segments[sides[:, 0] != sides[:, 1]]
    assert len(crossing) > 5 and abs(crossing[..., 1]).min() > 0.9


def test_vectors_that_cannot_be_drawn_are_refused(pulsating, ring):
    for subject, options, words in (
        (ring, {"arrows": "intensity"}, "'gradient'"),
        (pulsating, {"arrows": True}, "'particle_velocity'"),
        (pulsating, {"streamlines": "intensity", "slice": False}, "on the slice"),
        (pulsating, {"view": "contributions"}, "one microphone"),
        (ring, {"view": "intensity"}, "Only sound"),
    ):
        with pytest.raises(bnm.BnmError, match=words):
            frame_of(subject, **options)


def test_the_contributions_that_are_drawn_add_up_to_the_pressure(cabinet):
    microphone = (0.3, 0.2, 1)
    body = frame_of(cabinet, view="contributions", points=[microphone]).body
    total = lengths(area_vectors(body.points, body.cells)) @ body.values[body.cells].mean(axis=1)
    assert total == pytest.approx(abs(cabinet.field(microphone)[0]), rel=0.03)
    assert lengths(body.points[body.values != 0, :2]).max() < 0.07  # Only the driver has any.


def test_a_piston_is_an_outline_and_an_array_is_dots():
    array = bnm.PointSource(np.linspace((2, -1), (2, 1), 100), np.ones(100))
    problem = bnm.Helmholtz(
        bnm.shapes.circle(size=0.3), 60, incident=[bnm.PistonSource((-2, 0), (1, 0), 0.5), array]
    )
    solution = bnm.solve(problem, accuracy=None)
    frame = frame_of(solution)
    (dots,) = frame.marks
    face = frame.outlines[-1].segments.reshape(-1, 2)
    assert (dots.symbol, len(dots.points)) == ("•", 100) and np.ptp(face, axis=0) == pytest.approx([0, 1])
    legend = solution.plot(Figure().add_subplot()).get_legend()
    assert {"100 point sources", "piston"} <= {text.get_text() for text in legend.get_texts()}


def test_a_solution_that_was_saved_without_its_function_shows_its_surface(tmp_path):
    wave = bnm.PlaneWave((1, 0))
    problem = bnm.Helmholtz(
        bnm.shapes.circle(size=0.3), 60, incident=bnm.IncidentField(wave.field, wave.gradient)
    )
    solution = bnm.solve(problem, accuracy=None)
    solution.save(tmp_path / "a.npz")
    loaded = bnm.load_solution(tmp_path / "a.npz")
    frame = frame_of(loaded)
    assert frame.slice is None and "without its IncidentField" in frame.caption
    assert frame.body.values == pytest.approx(solution.surface)
    bnm.save_plot(loaded, tmp_path / "a.html")
    with pytest.raises(bnm.BnmError, match="incident=field"):
        frame_of(loaded, slice=True)
