"""Seeded problems of many kinds on small meshes, each with the true field at points where a user might read.

The truth is a series for balls and round rooms, the modes of a box room, and the small disc's leading terms.
Polygons, strips, resonators and boxes have none, so they are solved on a much better mesh.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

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


def wavenumber(rng, highest):
    """A third are low, where little changes from one decade to the next."""
    return log_uniform(rng, *((1e-3, 0.5) if rng.random() < 1 / 3 else (0.5, highest)))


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


def ball(rng, dim):
    """A mesh, and the highest wavenumber to try on it: about three nodes to a wavelength."""
    choices = (
        [(0.3, 1), (0.2, 1), (0.7, 2)] if dim == 3 else [(0.3, 1), (0.1, 1), (0.04, 1), (0.4, 2), (0.8, 4)]
    )
    size, order = pick(rng, choices)
    return shape("sphere" if dim == 3 else "circle", 1.0, size, order), min(20, 2 * order / size)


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
    (mesh, highest), points, source = ball(rng, dim), around(rng, dim), source_outside(rng, dim, 0.02)
    fluid = pick(rng, [bnm.Fluid(SPEED * 1.03, DENSITY * 1.04), bnm.Fluid(SPEED * 0.7, DENSITY * 2), BUBBLE])
    condition, k = (
        pick(rng, [bnm.Rigid(), bnm.Rigid(), bnm.Soft(), wall(rng), fluid]),
        wavenumber(rng, highest),
    )
    if condition is BUBBLE:
        k = BUBBLE_RESONANCE * log_uniform(rng, 0.7, 1.4)
    problem = helmholtz(mesh, k, boundary=condition, incident=source)
    return Case("ball", problem, points, part_for(source), partial(series, dim, k, condition, source, points))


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
    (mesh, highest), points, n = ball(rng, dim), around(rng, dim), int(rng.integers(2))
    k = wavenumber(rng, highest)
    problem = helmholtz(mesh, k, boundary=bnm.Velocity(partial(pattern, n)))
    return Case("vibrating ball", problem, points, "total", partial(multipole, dim, k, n, points))


def round_room(rng, dim):
    (mesh, highest), condition = ball(rng, dim), pick(rng, [bnm.Rigid(), bnm.Rigid(), bnm.Soft(), wall(rng)])
    k, points = wavenumber(rng, 0.6 * highest), units(rng, POINTS, dim) * rng.uniform(0.1, 0.75, (POINTS, 1))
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
    k, source = wavenumber(rng, 6), ROOM * rng.uniform([-0.45, -0.4, -0.4], [-0.2, 0.4, 0.4])
    points = ROOM * rng.uniform([-0.1, -0.35, -0.35], [0.4, 0.35, 0.35], (POINTS, 3))
    problem = helmholtz(shape("box", tuple(ROOM), 0.3), k, incident=bnm.PointSource(source), side="interior")
    return Case("box room", problem, points, "total", partial(room_modes, k, source, points))


def on_better_mesh(problem, mesh, points, part):
    return bnm.solve(replace(problem, mesh=mesh), 2e-3).field(points, part)


@cache
def outline(name, size, order, grading):
    return bnm.shapes.polygon(OUTLINES[name], size, order, grading=grading, closed=name != "strip")


def cornered(rng, _):
    name, (size, order, grading) = (
        pick(rng, list(OUTLINES)),
        pick(rng, [(0.2, 1, 0), (0.06, 1, 0), (0.3, 2, 3)]),
    )
    condition, k = pick(rng, [bnm.Rigid(), bnm.Soft()]), wavenumber(rng, min(12, 2 * order / size))
    if name == "resonator":
        condition, k = bnm.Rigid(), pick(rng, [k, NECK_RESONANCE * log_uniform(rng, 0.85, 1.2)])
    source, points = source_outside(rng, 2, 0.05), around(rng, 2)
    condition = bnm.Screen(condition) if name == "strip" else condition
    problem = helmholtz(outline(name, size, order, grading), k, boundary=condition, incident=source)
    better = outline(name, 0.4, 4, 8 if name == "strip" else 4)
    return Case(
        name,
        problem,
        points,
        part_for(source),
        partial(on_better_mesh, problem, better, points, part_for(source)),
    )


def box(rng, _):
    source, points, k = source_outside(rng, 3, 0.1), around(rng, 3), wavenumber(rng, 5)
    problem = helmholtz(shape("box", (1.2, 1.0, 0.8), pick(rng, [0.2, 0.4])), k, incident=source)
    better = shape("box", (1.2, 1.0, 0.8), 0.4, 3)
    return Case(
        "box",
        problem,
        points,
        part_for(source),
        partial(on_better_mesh, problem, better, points, part_for(source)),
    )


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
        shape("disc", 1.0, *pick(rng, [(0.2, 1), (0.4, 2)])),
        bnm.Soft() if soft else bnm.Rigid(),
    )
    problem = helmholtz(mesh, k, boundary=bnm.Screen(condition), incident=bnm.PlaneWave(way))
    return Case("disc", problem, points, "scattered", partial(small_disc_echo, k, soft, way, points))


KINDS = [
    *[(scattering_ball, 2, 30), (scattering_ball, 3, 14), (vibrating_ball, 2, 5), (vibrating_ball, 3, 3)],
    *[
        (round_room, 2, 16),
        (round_room, 3, 4),
        (box_room, 3, 6),
        (cornered, 2, 24),
        (box, 3, 2),
        (disc, 3, 4),
    ],
]


def cases(seed):
    rng = np.random.default_rng(seed)
    return [make(rng, dim) for make, dim, count in KINDS for _ in range(count)]


def error_of(case, values, truth):
    """The relative error of the near points or of the far ones, whichever is worse."""
    groups = 1 if case.problem.side == "interior" else 2
    norms = [np.linalg.norm(array.reshape(groups, -1), axis=1) for array in (values - truth, truth)]
    return float((norms[0] / norms[1]).max())
