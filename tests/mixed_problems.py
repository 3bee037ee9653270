"""Seeded problems on meshes as people make them, each with the true field at points where a user might read.

The truth is a series for balls, domes, round rooms and strips, the modes of a box room, the plane waves of a
duct, Rayleigh's integral for a piston, and the leading terms for a small disc. Polygons, necked resonators
and boxes have no formula, so they are solved on a graded mesh of high order.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special
from support import octant

import bnm_bempp as bnm

SPEED, DENSITY = 343.0, 1.21
POINTS = 16
OUTLINES = {
    "square": [(-0.7, -0.7), (0.7, -0.7), (0.7, 0.7), (-0.7, 0.7)],
    "strip": [(-1, 0), (1, 0)],
    "resonator": [
        *[(0.1, 0.7), (0.1, 0.4), (0.5, 0.4), (0.5, -0.5), (-0.5, -0.5), (-0.5, 0.4), (-0.1, 0.4)],
        *[(-0.1, 0.7), (-0.7, 0.7), (-0.7, -0.7), (0.7, -0.7), (0.7, 0.7)],
    ],
}
NECK_RESONANCE = 0.575  # The resonator's wavenumber, roughly.
BUBBLE = bnm.Fluid(SPEED * 343 / 1480, DENSITY * 1.21e-3)  # As air is to water.
BUBBLE_RESONANCE = 0.01397  # Minnaert's ka.
ROOM = np.array([1.9, 1.4, 1.1])
shape = cache(lambda name, *arguments: getattr(bnm.shapes, name)(*arguments))


class Case(NamedTuple):
    name: str
    problem: bnm.Helmholtz
    points: np.ndarray  # Outside a body, the first half is near it and the second far away.
    part: str  # Of the field: a plane wave's echo is measured against itself.
    truth: Callable[[], np.ndarray]


def helmholtz(mesh, k, **keywords):
    return bnm.Helmholtz(mesh, k * SPEED / (2 * np.pi), sound_speed=SPEED, density=DENSITY, **keywords)


def units(rng, count, dim):
    vectors = rng.normal(size=(count, dim))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def around(rng, dim):
    return (
        units(rng, POINTS, dim) * np.append(rng.uniform(1.6, 3, POINTS // 2), [60] * (POINTS // 2))[:, None]
    )


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def radial(dim, n, x, outgoing=False, slope=False):
    if dim == 2:
        return ((special.jv, special.jvp), (special.hankel1, special.h1vp))[outgoing][slope](n, x)
    return special.spherical_jn(n, x, slope) + (1j * special.spherical_yn(n, x, slope) if outgoing else 0)


def series(dim, k, condition, source, points, inside=False):
    """Around or in a unit ball: a plane wave's scattered field, or a point source's total field."""
    n, r = np.arange(int(1.3 * k) + 24)[:, None], np.linalg.norm(points, axis=1)
    plane = isinstance(source, bnm.PlaneWave)
    axis = np.array(source.direction if plane else source.position)
    cosines = np.clip(points @ axis / r / np.linalg.norm(axis), -1, 1)
    angular = (
        (2 * n + 1) * special.eval_legendre(n, cosines)
        if dim == 3
        else (2 - (n == 0)) * np.cos(n * np.arccos(cosines))
    )
    strength = 1j * k / (4 * np.pi) if dim == 3 else 0.25j
    arriving = 1j**n if plane else strength * radial(dim, n, k * np.linalg.norm(axis), not inside)
    a, b = (1, 0) if isinstance(condition, bnm.Soft) else (0, 1)  # a u + b du/dr = 0
    if isinstance(condition, bnm.Impedance):
        a = (-1 if inside else 1) * 1j * k * SPEED * DENSITY / condition.value
    if isinstance(condition, bnm.Fluid):
        inner = k * SPEED / condition.sound_speed
        a = -inner * DENSITY / condition.density * radial(dim, n, inner, slope=True) / radial(dim, n, inner)
    given, made = (
        a * radial(dim, n, k, o) + b * k * radial(dim, n, k, o, True) for o in (inside, not inside)
    )
    field = -(arriving * given / made * radial(dim, n, k * r, not inside) * angular).sum(axis=0)
    if plane:
        return field
    return field + strength * radial(dim, 0, k * np.linalg.norm(points - axis, axis=1), True)


def plain(mesh):
    """As from an STL file, without the model."""
    return bnm.Mesh(mesh.points, mesh.cells)


@cache
def globe(count):
    """A unit ball as a CAD program writes it to STL: `count` rings of latitude, with a fan at each pole."""
    turns, tilts = np.pi * np.arange(2 * count) / count, np.pi * np.arange(1, count)[:, None] / count
    rings = np.broadcast_arrays(np.sin(tilts) * np.cos(turns), np.sin(tilts) * np.sin(turns), np.cos(tilts))
    points = np.vstack([np.stack(rings, axis=2).reshape(-1, 3), [(0, 0, 1), (0, 0, -1)]])
    at = np.arange(len(points) - 2).reshape(count - 1, -1)
    after = np.roll(at, -1, axis=1)
    north, south = np.full((2, 2 * count), len(points) - 2) + [[0], [1]]
    cells = [(at[:-1], at[1:], after[1:]), (at[:-1], after[1:], after[:-1]), (north, at[0], after[0])]
    cells += [(south, after[-1], at[-1])]
    return bnm.Mesh(points, np.vstack([np.stack(own, axis=-1).reshape(-1, 3) for own in cells]))


@cache
def tube(radius, length, count):
    """A duct along z as a CAD program writes it: strips of full length, and a fan on each end."""
    turns = 2 * np.pi * np.arange(count) / count
    ring = radius * np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    at, fan = np.arange(count), np.arange(1, count - 1)
    after = (at + 1) % count
    sides = [np.column_stack([at, after, after + count]), np.column_stack([at, after + count, at + count])]
    ends = [np.column_stack([0 * fan, fan + 1, fan]), np.column_stack([0 * fan, fan, fan + 1]) + count]
    tags = ["side"] * (2 * count) + ["bottom"] * (count - 2) + ["top"] * (count - 2)
    return bnm.Mesh(np.vstack([ring, ring + (0, 0, length)]), np.vstack(sides + ends), tags)


@cache
def ball_mesh(kind, dim, size):
    name = "sphere" if dim == 3 else "circle"
    if kind == "globe":
        return globe(round(np.pi / size))
    if kind == "curved":
        return shape(name, 1.0, 2 * size, 2)
    return plain(shape(name, 1.0, size, 1)) if kind == "plain" else shape(name, 1.0, size, 1)


def resolved_by(rng, size):
    """A wavenumber that has 3 to 12 elements of this size to a wavelength, or in one of four is far lower."""
    return log_uniform(rng, 1e-3, 0.5) if rng.random() < 0.25 else 2 * np.pi / size / log_uniform(rng, 3, 12)


def ball(rng, dim):
    """A mesh of the unit ball, and a wavenumber for it."""
    kind = pick(rng, ["shape", "plain", "curved", "globe" if dim == 3 else "shape"])
    size = pick(rng, [0.4, 0.3, 0.2] if dim == 3 else [0.3, 0.1])
    return ball_mesh(kind, dim, size), resolved_by(rng, size)


def wall(rng):
    return bnm.Impedance(SPEED * DENSITY * log_uniform(rng, 0.3, 30) * np.exp(1j * rng.uniform(-1, 1)))


def source_outside(rng, dim, nearest):
    way = units(rng, 1, dim)[0]
    return (
        bnm.PlaneWave(way)
        if rng.random() < 0.6
        else bnm.PointSource(way * (1 + log_uniform(rng, nearest, 3)))
    )


def part_for(source):
    return "scattered" if isinstance(source, bnm.PlaneWave) else "total"


def scattering_ball(rng, dim):
    (mesh, k), points, source = ball(rng, dim), around(rng, dim), source_outside(rng, dim, 0.02)
    fluid = pick(rng, [bnm.Fluid(SPEED * 1.03, DENSITY * 1.04), bnm.Fluid(SPEED * 1.4, DENSITY * 2)])
    condition = pick(rng, [bnm.Rigid(), bnm.Rigid(), bnm.Soft(), wall(rng), fluid])
    problem = helmholtz(mesh, k, boundary=condition, incident=source)
    return Case("ball", problem, points, part_for(source), partial(series, dim, k, condition, source, points))


def bubble(rng, dim):
    """Within a few widths of its resonance."""
    mesh, points = ball_mesh(pick(rng, ["shape", "curved"]), dim, 0.4), around(rng, dim)
    k, source = BUBBLE_RESONANCE * log_uniform(rng, 0.95, 1.05), bnm.PlaneWave(units(rng, 1, dim)[0])
    problem = helmholtz(mesh, k, boundary=BUBBLE, incident=source)
    return Case("bubble", problem, points, "scattered", partial(series, dim, k, BUBBLE, source, points))


def dome_echo(k, condition, way, points):
    waves = bnm.PlaneWave(way), bnm.PlaneWave(way * [1, 1, -1])
    return sum(series(3, k, condition, wave, points) for wave in waves)


def dome(rng, _):
    """Half a ball on a rigid floor, which scatters as the whole ball does in the wave and its reflection."""
    count, points, way = pick(rng, [4, 6]), around(rng, 3), units(rng, 1, 3)[0]
    points[:, 2], way[2] = abs(points[:, 2]), -abs(way[2])
    k, condition = resolved_by(rng, 1.8 / count), pick(rng, [bnm.Rigid(), bnm.Soft(), wall(rng)])
    floor = {"incident": bnm.PlaneWave(way), "half_space": bnm.HalfSpace("z")}
    problem = helmholtz(octant(count, "z"), k, boundary=condition, **floor)
    return Case("dome", problem, points, "scattered", partial(dome_echo, k, condition, way, points))


def rayleigh_integral(k, points):
    """The pressure from a unit disc with a unit velocity in a baffle."""
    radii, weights = np.polynomial.legendre.leggauss(40)
    radii, turns = (radii + 1) / 2, np.exp(2j * np.pi * np.arange(80) / 80)
    spots, areas = np.outer(radii, turns).ravel(), np.repeat(weights * radii * np.pi / 80, 80)
    r = np.sqrt(abs(points[:, :1] + 1j * points[:, 1:2] - spots) ** 2 + points[:, 2:] ** 2)
    return -1j * k * SPEED * DENSITY / (2 * np.pi) * (np.exp(1j * k * r) / r) @ areas


def piston(rng, _):
    size, points = pick(rng, [0.5, 0.3]), around(rng, 3)
    points[:, 2] = abs(points[:, 2])
    mesh, k = pick(rng, [plain, lambda own: own])(shape("disc", 1.0, size)), resolved_by(rng, size)
    problem = helmholtz(mesh, k, boundary=bnm.Velocity(1.0), half_space=bnm.HalfSpace("z"))
    return Case("piston", problem, points, "total", partial(rayleigh_integral, k, points))


def duct_waves(k, impedance, z):
    """In a duct of unit length that is driven at z = 0 and ends in `impedance`, over that of the air."""
    reflected = (impedance - 1) / (impedance + 1) * np.exp(2j * k)
    return SPEED * DENSITY * (np.exp(1j * k * z) + reflected * np.exp(-1j * k * z)) / (1 - reflected)


def duct(rng, _):
    mesh, k = tube(0.12, 1.0, pick(rng, [16, 24])), rng.uniform(1, 7)
    impedance, z = log_uniform(rng, 1, 10), rng.uniform(0.05, 0.95, POINTS)
    ends = {"bottom": bnm.Velocity(1.0), "top": bnm.Impedance(impedance * SPEED * DENSITY)}
    points = np.column_stack([0.05 * units(rng, POINTS, 2), z])
    problem = helmholtz(mesh, k, boundary=ends, side="interior")
    return Case("duct", problem, points, "total", partial(duct_waves, k, impedance, z))


def strip_echo(k, soft, way, points):
    """The series in Mathieu functions for the strip between x = -1 and x = 1."""
    elliptic = np.arccosh(points[:, 0] + 1j * points[:, 1])
    orders, q = np.arange(not soft, int(k) + 12)[:, None], k**2 / 4
    angular = special.mathieu_cem if soft else special.mathieu_sem
    kinds = [getattr(special, f"mathieu_mod{'c' if soft else 's'}em{kind}") for kind in (1, 2)]
    regular, irregular = (kind(orders, q, 0.0)[not soft] for kind in kinds)
    outgoing = kinds[0](orders, q, elliptic.real)[0] + 1j * kinds[1](orders, q, elliptic.real)[0]
    arriving = 2 * 1j**orders * angular(orders, q, np.degrees(np.arctan2(way[1], way[0])))[0]
    leaving = angular(orders, q, np.degrees(elliptic.imag))[0] * outgoing
    return -(arriving * regular / (regular + 1j * irregular) * leaving).sum(axis=0)


def strip(rng, _):
    size, soft, way, points = pick(rng, [0.4, 0.2]), rng.random() < 0.5, units(rng, 1, 2)[0], around(rng, 2)
    k, condition = max(0.1, resolved_by(rng, size)), bnm.Screen(bnm.Soft() if soft else bnm.Rigid())
    problem = helmholtz(outline("strip", size, 1, 0), k, boundary=condition, incident=bnm.PlaneWave(way))
    return Case("strip", problem, points, "scattered", partial(strip_echo, k, soft, way, points))


def multipole(dim, k, n, points):
    r = np.linalg.norm(points, axis=1)
    return (
        pattern(n, points)
        * 1j
        * SPEED
        * DENSITY
        * radial(dim, n, k * r, True)
        / radial(dim, n, k, True, True)
    )


def pattern(n, points, *_):
    cosines = points[..., 0] / np.linalg.norm(points, axis=-1)
    return (special.eval_legendre if points.shape[-1] == 3 else special.eval_chebyt)(n, cosines)


def vibrating_ball(rng, dim):
    (mesh, k), points, n = ball(rng, dim), around(rng, dim), int(rng.integers(2))
    problem = helmholtz(mesh, k, boundary=bnm.Velocity(partial(pattern, n)))
    return Case("vibrating ball", problem, points, "total", partial(multipole, dim, k, n, points))


def round_room(rng, dim):
    (mesh, k), condition = ball(rng, dim), pick(rng, [bnm.Rigid(), bnm.Soft(), wall(rng), wall(rng)])
    points = units(rng, POINTS, dim) * rng.uniform(0.1, 0.75, (POINTS, 1))
    source = bnm.PointSource(units(rng, 1, dim)[0] * rng.uniform(0.2, 0.8))
    problem = helmholtz(mesh, k, boundary=condition, incident=source, side="interior")
    return Case(
        "round room", problem, points, "total", partial(series, dim, k, condition, source, points, True)
    )


def room_modes(k, source, points):
    """A rigid box's modes in y and z, each with its exact solution along x."""
    (x, *across), (x0, *across0) = (points + ROOM / 2).T, source + ROOM / 2
    m, n = np.mgrid[:40, :40].reshape(2, -1, 1)
    modes = np.ones((len(m), len(x)))
    for i, y, y0, side in zip((m, n), across, across0, ROOM[1:], strict=True):
        modes *= (2 - (i == 0)) / side * np.cos(i * np.pi * y / side) * np.cos(i * np.pi * y0 / side)
    decay = np.sqrt((m * np.pi / ROOM[1]) ** 2 + (n * np.pi / ROOM[2]) ** 2 - k**2 + 0j)
    paths = (abs(x - x0), x + x0, 2 * ROOM[0] - x - x0, 2 * ROOM[0] - abs(x - x0))
    along = sum(np.exp(-decay * path) for path in paths) / (2 * decay * -np.expm1(-2 * decay * ROOM[0]))
    return (modes * along).sum(axis=0)


def box_room(rng, _):
    k, source = resolved_by(rng, 0.3), ROOM * rng.uniform([-0.45, -0.4, -0.4], [-0.2, 0.4, 0.4])
    points = ROOM * rng.uniform([-0.1, -0.35, -0.35], [0.4, 0.35, 0.35], (POINTS, 3))
    mesh = pick(rng, [shape("box", tuple(ROOM), 0.3), plain(shape("box", tuple(ROOM), 3.0))])
    problem = helmholtz(mesh, k, incident=bnm.PointSource(source), side="interior")
    return Case("box room", problem, points, "total", partial(room_modes, k, source, points))


def on_better_mesh(problem, mesh, points, part):
    return bnm.solve(replace(problem, mesh=mesh), 5e-4, accuracy=None).field(points, part)


@cache
def outline(name, size, order, grading):
    return bnm.shapes.polygon(OUTLINES[name], size, order, grading=grading, closed=name != "strip")


def cornered(rng, _):
    name, size = pick(rng, ["square", "resonator"]), pick(rng, [0.2, 0.1])
    condition, k = pick(rng, [bnm.Rigid(), bnm.Soft()]), resolved_by(rng, size)
    if name == "resonator":
        condition, k = bnm.Rigid(), NECK_RESONANCE * log_uniform(rng, 0.85, 1.2)
    source, points = source_outside(rng, 2, 0.05), around(rng, 2)
    problem = helmholtz(outline(name, size, 1, 0), k, boundary=condition, incident=source)
    truth = partial(on_better_mesh, problem, outline(name, 0.2, 5, 7), points, part_for(source))
    return Case(name, problem, points, part_for(source), truth)


def box(rng, _):
    source, points, k = source_outside(rng, 3, 0.1), around(rng, 3), resolved_by(rng, 0.3)
    problem = helmholtz(shape("box", (1.2, 1.0, 0.8), 0.3), k, incident=source)
    truth = partial(on_better_mesh, problem, shape("box", (1.2, 1.0, 0.8), 0.3, 4), points, part_for(source))
    return Case("box", problem, points, part_for(source), truth)


def small_disc_echo(k, soft, way, points):
    """The leading terms for a small unit disc: a charge or a dipole layer, summed by Gauss's rule."""
    angles, weights = np.polynomial.legendre.leggauss(12)
    angles, turns = (angles + 1) * np.pi / 4, np.exp(2j * np.pi * np.arange(24) / 24)
    spots = np.outer(np.sin(angles), turns).ravel()
    r = np.sqrt(abs(points[:, :1] + 1j * points[:, 1:2] - spots) ** 2 + points[:, 2:] ** 2)
    charges = np.repeat(weights * np.sin(angles), 24) * np.exp(1j * k * r) / (48 * r)
    if soft:
        return -charges.sum(axis=1) / (1 + 2j * k / np.pi)
    dipoles = 1j * k * way[2] * np.repeat(np.cos(angles) ** 2, 24) * points[:, 2:] * (1 - 1j * k * r) / r**2
    return (charges * dipoles).sum(axis=1)


def disc(rng, _):
    k, soft, way, points = (
        log_uniform(rng, 1e-3, 5e-3),
        rng.random() < 0.5,
        units(rng, 1, 3)[0],
        around(rng, 3),
    )
    mesh, condition = (
        pick(rng, [shape("disc", 1.0, 0.3), plain(shape("disc", 1.0, 0.2)), shape("disc", 1.0, 0.4, 2)]),
        bnm.Soft() if soft else bnm.Rigid(),
    )
    problem = helmholtz(mesh, k, boundary=bnm.Screen(condition), incident=bnm.PlaneWave(way))
    return Case("disc", problem, points, "scattered", partial(small_disc_echo, k, soft, way, points))


# What makes a problem, its dimension, and how many of them a seed has.
KINDS = [
    (scattering_ball, 3, 12),
    (scattering_ball, 2, 5),
    (vibrating_ball, 3, 2),
    (bubble, 3, 2),
    (dome, 3, 3),
    (piston, 3, 2),
    (round_room, 3, 3),
    (round_room, 2, 3),
    (box_room, 3, 4),
    (duct, 3, 2),
    (strip, 2, 4),
    (disc, 3, 3),
    (cornered, 2, 4),
    (box, 3, 1),
]


def cases(seed):
    rng = np.random.default_rng(seed)
    return [make(rng, dim) for make, dim, count in KINDS for _ in range(count)]


def error_of(case, values, truth):
    """The relative error of the near points or of the far ones, whichever is worse."""
    groups = 1 if case.problem.side == "interior" else 2
    norms = [np.linalg.norm(array.reshape(groups, -1), axis=1) for array in (values - truth, truth)]
    return float((norms[0] / norms[1]).max())
