"""One small problem of each arrangement. tests/regions/saved/ holds some, so these never change."""

from functools import cache

import numpy as np
from regions.assemblies import DENSITY, SPEED, arc, at, built, floor, fluid, path

import bnm_bempp as bnm

K, LEVEL = 1.5, -0.4  # The wavenumber, and the height of all planes.
LINING = bnm.Impedance(2 * SPEED * DENSITY)
LAYERS = {"skin": arc(1.0), "core": arc(0.5)}
FLUIDS = {"skin": fluid(1.3, 2.0), "core": fluid(0.8, 0.5)}
RECESS = {"wall": path((1, LEVEL), (1, -1.2)), "piston": path((1, -1.2), (0, -1.2))}
DOME = {"dome": arc(0.6, 0, 90, LEVEL)}
BOX = {"box": path((0, LEVEL), (0.6, LEVEL), (0.6, 0.3), (0, 0.3))}
PIPE = {"plug": path((0, -0.6), (0.6, -0.6), (0.6, 0)), "piston": path((0.6, 0), (0, 0))}
HALVES = {"low": arc(1.0, -90, 0), "high": arc(1.0, 0, 90), "between": path((1, 0), (0, 0))}
PISTON = {"piston": bnm.Velocity(1.0)}

# The profile, the conditions, the source, and the sign of the plane's images.
_TABLE = {
    "nested": (LAYERS, FLUIDS, "wave", 0),
    "source inside": (LAYERS, FLUIDS | {"core": bnm.Rigid()}, (0.3, 0.68), 0),
    "touching": (
        HALVES,
        {"low": FLUIDS["core"], "high": FLUIDS["skin"], "between": FLUIDS["core"]},
        "wave",
        0,
    ),
    "junction": (
        PIPE | {"tube": path((0.6, 0), (0.6, 1))},
        PISTON | {"tube": bnm.Screen(bnm.Rigid())},
        None,
        0,
    ),
    "two-sided": ({"sheet": path((1, 0), (0, 0))}, bnm.Screen(LINING, back=bnm.Rigid()), "wave", 0),
    "floating": ({"body": arc(0.6, height=0.5)}, bnm.Rigid(), "wave", 1),
    "floating, soft": ({"body": arc(0.6, height=0.5)}, bnm.Rigid(), (1.3, 0.9), -1),
    "standing": (BOX, bnm.Rigid(), "wave", 1),
    "standing fluid": (DOME, FLUIDS["skin"], "wave", -1),
    "flush": ({"piston": path((1, LEVEL), (0, LEVEL))}, PISTON, None, 1),
    "flush lining": ({"patch": path((1, LEVEL), (0, LEVEL))}, LINING, "wave", 1),
    "flush, soft": ({"piston": path((1, LEVEL), (0, LEVEL))}, PISTON, None, -1),
    "recess": (RECESS, PISTON, None, 1),
    "recess, soft": (RECESS, bnm.Rigid(), "wave", -1),
}
NAMES = list(_TABLE)


def arrangement(name, dim=2, **meshing):
    profile, boundary, source, sign = _TABLE[name]
    if source is not None:
        wave = source == "wave"
        source = bnm.PlaneWave(at(dim, (0.6, -0.8))[0]) if wave else bnm.PointSource(at(dim, source)[0])
    return bnm.Helmholtz(
        built(dim, profile, **meshing),
        wavenumber=K,
        boundary=boundary,
        incident=source,
        half_space=floor(dim, sign, LEVEL) if sign else None,
    )


@cache
def solution_of(name, dim=2):
    return bnm.solve(arrangement(name, dim), 1e-3, accuracy=None)


def probes(dim=2):
    """Points in every region of each arrangement, and in its solids."""
    return at(dim, (0.1, 0.2), (0.2, -0.25), (-0.3, 0.75), (0.3, -0.8), (1.5, 0.4), (-2, 2), (1.6, -1.5))


def nan_relative(found, exact):
    """The relative distance of two arrays, which must be NaN in the same places."""
    np.testing.assert_array_equal(np.isnan(found), np.isnan(exact))
    return np.linalg.norm(np.nan_to_num(found - exact)) / (np.linalg.norm(np.nan_to_num(exact)) or 1)
