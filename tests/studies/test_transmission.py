"""The transmission loss of expansion chambers against plane-wave theory."""

from dataclasses import replace

import numpy as np
import pytest

import bnm_bempp as bnm


def plane_wave_loss(frequencies, inlet, chamber, outlet, length):
    """From the transfer matrix of a chamber between pipes of these areas (Munjal, Acoustics of Ducts)."""
    phase = 2 * np.pi * np.asarray(frequencies) / 343 * length
    sums = (1 + outlet / inlet) * np.cos(phase) + 1j * (outlet / chamber + chamber / inlet) * np.sin(phase)
    return 10 * np.log10(abs(sums) ** 2 / 4 * inlet / outlet)


def with_ports(mesh, ends):
    along = mesh.points[mesh.cells][:, :, 0]
    ports = {name: np.isclose(along, end).all(axis=1) for name, end in zip(("in", "out"), ends, strict=True)}
    return bnm.Mesh(mesh.points, mesh.cells, ports, smooth=False)


def flat_chamber(inlet, chamber, outlet, length):
    upper = np.array(
        [[-0.1, inlet], [0, inlet], [0, chamber], [length, chamber], [length, outlet], [length + 0.1, outlet]]
    ) * [1, 0.5]
    return with_ports(
        bnm.shapes.polygon(np.vstack([upper * [1, -1], upper[::-1]]), 0.05), (-0.1, length + 0.1)
    )


def test_a_flat_chamber_with_unequal_ports_matches_plane_waves_and_keeps_energy():
    frequencies = [40, 86, 165]
    problem = bnm.Helmholtz(flat_chamber(0.005, 0.02, 0.008, 1.0), 1, side="interior")
    found = bnm.transmission_loss(problem, frequencies, "in", "out", progress=False)
    assert found.loss == pytest.approx(plane_wave_loss(frequencies, 0.005, 0.02, 0.008, 1.0), abs=0.1)
    assert abs(found.reflection) ** 2 + 10 ** (-found.loss / 10) == pytest.approx(1, abs=0.02)

    lined = replace(problem, boundary=bnm.Impedance(8000))
    there, back = (
        bnm.transmission_loss(lined, [150], *ports, progress=False)
        for ports in (("in", "out"), ("out", "in"))
    )
    assert there.loss > 20
    assert there.loss == pytest.approx(back.loss, abs=0.2)


def test_bad_ports_are_refused():
    problem = bnm.Helmholtz(flat_chamber(0.1, 0.3, 0.05, 1.0), 1, side="interior")
    for changes, frequency, outlet, words in [
        ({}, 1750, "out", "above about 170. Hz"),
        ({}, 100, "in", "share faces"),
        ({"side": "exterior"}, 100, "out", "interior"),
        ({"boundary": bnm.Velocity(1)}, 100, "out", "passive walls"),
    ]:
        with pytest.raises(bnm.BnmError, match=words):
            bnm.transmission_loss(replace(problem, **changes), [frequency], "in", outlet)
