"""Small loudspeakers of revolution about z, as quarters."""

from itertools import pairwise

import numpy as np

import bnm_bempp as bnm

RHO, C = 1.21, 343.0
Z = (0, 0, 1)
WOOFER = {"re": 6.0, "le": 5e-4, "bl": 7.0, "mmd": 0.012, "cms": 1e-3, "rms": 1.0}


def revolved(size, steps=4, **profiles):
    """A patch for each polyline of (r, z), with `steps` cells to a quarter turn. Sections keep their area."""
    angles = np.linspace(0, np.pi / 2, steps + 1)
    widening = np.sqrt(angles[1] / np.sin(angles[1]))
    numbers, cells, patches = {}, [], {}

    def number(r, z, angle):
        point = np.round([widening * r * np.cos(angle), widening * r * np.sin(angle), z], 12) + 0.0
        return numbers.setdefault(tuple(point), len(numbers))

    for name, profile in profiles.items():
        first = len(cells)
        for start, end in pairwise(np.array(profile, float)):
            line = np.linspace(start, end, int(np.ceil(np.linalg.norm(end - start) / size - 1e-9)) + 1)
            for one, other in pairwise(line):
                for a, b in pairwise(angles):
                    quad = [number(*one, a), number(*other, a), number(*other, b), number(*one, b)]
                    cells += [cell for cell in (quad[:3], [quad[0], *quad[2:]]) if len(set(cell)) == 3]
        patches[name] = np.arange(first, len(cells))
    return bnm.Mesh(list(numbers), cells, patches)


def two_way(size=0.03):
    """A drum with a woofer at its top, and another on its bottom."""
    return revolved(
        size,
        steps=3,
        top=[(0, 0.03), (0.05, 0.05)],
        wall=[(0.05, 0.05), (0.08, 0.05), (0.08, -0.05), (0.04, -0.05)],
        bottom=[(0.04, -0.05), (0, -0.05)],
    )


def quarter(mesh, **keywords):
    return bnm.Helmholtz(mesh, 100, symmetry="xy", **keywords)


def speak(problem, frequencies, drivers, accuracy=None, **keywords):
    """On the mesh as it is, unless an accuracy is given."""
    return bnm.loudspeaker(problem, frequencies, drivers, progress=False, accuracy=accuracy, **keywords)


def lumped(frequencies, load, re, le, bl, mmd, cms, rms):
    """The electrical impedance, and the velocity at 2.83 V, with the mechanical `load`."""
    s = -2j * np.pi * np.asarray(frequencies)
    mechanical = rms + s * mmd + 1 / (s * cms) + load
    impedance = re + s * le + bl**2 / mechanical
    return impedance, bl * 2.83 * np.sqrt(2) / impedance / mechanical
