"""Reciprocity and the balance of energy, over random assemblies."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from regions.assemblies import DENSITY, SPEED, arc, at, built, emitted, escaped, floor, fluid, path, solved

import bnm_bempp as bnm

MEDIA = st.tuples(st.floats(0.6, 2.5), st.floats(-1, 1).map(lambda power: 10**power))
LININGS = st.builds(complex, st.floats(0.5, 3), st.floats(-2, 2)).map(
    lambda z: bnm.Impedance(z * SPEED * DENSITY)
)
WALLS = st.sampled_from([bnm.Rigid(), bnm.Soft()]) | LININGS
SIGNS = st.sampled_from([1, -1])


@dataclass
class Assembly:
    profile: dict = field(repr=False)
    boundary: dict
    inner: tuple  # A point in its most hidden region,
    density: float = 1.0  # and the density there, over air's.
    sign: int = 0  # Of the images in a floor, if there is one.
    height: float = 0.0


def nested(draw):
    shell, drop, shift = draw(MEDIA), draw(MEDIA), draw(st.floats(-0.05, 0.05))
    profile = {"shell": arc(1.2), "drop": arc(0.5, height=0.45 + shift), "core": arc(0.3, height=-0.6)}
    boundary = {"shell": fluid(*shell), "drop": fluid(*drop), "core": draw(WALLS)}
    return Assembly(profile, boundary, (0.1, 0.45), drop[1], draw(st.sampled_from([0, 1, -1])), -1.6)


def touching(draw):
    top, bottom, cut = draw(MEDIA), draw(MEDIA), draw(st.floats(-30, 10))
    rim = np.cos(np.radians(cut)), np.sin(np.radians(cut))
    profile = {"top": arc(1, cut, 90), "bottom": arc(1, -90, cut), "between": path((0, rim[1]), rim)}
    between = draw(st.sampled_from([top, bottom]))
    boundary = {"top": fluid(*top), "bottom": fluid(*bottom), "between": fluid(*between)}
    return Assembly(profile, boundary, (0.1, 0.55), top[1])


def horn(draw):
    mouth = draw(st.floats(0.7, 1.3)), draw(st.floats(0.6, 1.0))
    profile = {"body": path((0, -0.6), (0.7, -0.6), (0.7, 0), (0, 0)), "flare": path((0.7, 0), mouth)}
    boundary = {"body": draw(WALLS), "flare": bnm.Screen(draw(WALLS), back=draw(WALLS))}
    return Assembly(profile, boundary, (0.1, 0.6), 1.0, draw(st.sampled_from([0, 1, -1])), -1.1)


def recess(draw):
    depth, width = draw(st.floats(0.9, 1.4)), draw(st.floats(0.6, 1.2))
    profile = {"wall": path((1, 0), (width, -depth)), "bottom": path((width, -depth), (0, -depth))}
    return Assembly(profile, {"wall": draw(WALLS), "bottom": draw(WALLS)}, (0.1, -0.45), 1.0, draw(SIGNS))


def standing(draw):
    medium = draw(MEDIA)
    profile = {"dome": arc(1.2, 0, 90), "core": arc(draw(st.floats(0.25, 0.4)), 0, 90)}
    return Assembly(
        profile, {"dome": fluid(*medium), "core": draw(WALLS)}, (0.2, 0.75), medium[1], draw(SIGNS)
    )


def check(dim, kind, draw, within):
    case, k, angle = kind(draw), draw(st.floats(0.6, 2)), draw(st.floats(0.5, 2.6))
    mesh = built(dim, case.profile, 0.35, graded=2) if dim == 2 else built(dim, case.profile)
    problem = {"boundary": case.boundary}
    if case.sign:
        problem["half_space"] = floor(dim, case.sign, case.height)
    a, b = at(dim, case.inner, (2.2 * np.cos(angle), 2.2 * np.sin(angle)))
    from_a, from_b = (solved(mesh, k, 3e-4, incident=bnm.PointSource(p), **problem) for p in (a, b))
    # Where the sound cancels, errors are measured against a tenth of the free field.
    quiet = 0.01 if dim == 2 else 0.004
    there, back = from_a.field([b])[0] * case.density, from_b.field([a])[0]
    assert there == pytest.approx(back, rel=within, abs=within * quiet), case
    for solution, source, density in (from_a, a, case.density), (from_b, b, 1.0):
        spent = escaped(solution, dim, above=bool(case.sign)) - solution.radiated_power()
        assert spent / emitted(solution, source, k, density) == pytest.approx(1, abs=within), case


@pytest.mark.parametrize("kind", [nested, touching, horn, recess, standing])
@settings(max_examples=4, phases=[Phase.generate])
@given(data=st.data())
def test_random_assemblies_in_2d(kind, data):
    check(2, kind, data.draw, 0.01)


@pytest.mark.parametrize("kind", [touching, horn, recess, standing])
@settings(max_examples=2, phases=[Phase.generate])
@given(data=st.data())
def test_random_assemblies_in_3d(kind, data):
    check(3, kind, data.draw, 0.03)
