"""Check that the functions of an `IncidentField` give a field that can arrive at the body."""

import numpy as np

from .._base.errors import BnmError
from ..mesh.geometry.measures import side_lengths
from ..operators.space import Space, on_cells
from ..physics.sources import IncidentField, PointSource, Source, incident_field, original_of, sampled
from .regions import SURROUNDING
from .source_quadrature import quadrature_for, traces
from .surface import CLOSED, Surface

_PROBES = 12
_STEP = 1e-3  # Of central differences, in cells or in radians of the wave, whichever is less.
_MOST_MISFIT = 0.02  # That is the default accuracy. A paraxial beam a wavelength wide stays under it.
_EXACT_MISFIT = 1e-5  # What the differences themselves miss.
_MOST_LEAK = 0.05  # Of Green's formula, in which the misfits of a whole body add up.
_LEAK_ACCURACY = 1e-3
_LISTENER_HEIGHT = 2.0  # In cells.


def _probes(source: Source, space: Space, k: complex) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The middles, normals and widths of a few cells, from the loudest to the quietest."""
    points, normals, _ = space.frames(np.full((1, space.dim - 1), 1 / space.dim))
    ranked = np.argsort(-abs(incident_field([source], points[:, 0], k)), kind="stable")
    chosen = ranked[np.linspace(0, len(ranked) - 1, _PROBES).astype(int)]
    return points[chosen, 0], normals[chosen, 0], side_lengths(space.points, space.cells[chosen]).max(axis=1)


def _misfits(source: Source, space: Space, k: complex) -> tuple[float, float]:
    """On `space`, the relative errors of the source's gradient, and of Helmholtz's equation."""
    points, _, widths = _probes(source, space, k)
    step = _STEP * min(widths.min(), 1 / abs(k))
    shifts = step * np.eye(space.dim)[:, None]
    ahead, behind = sampled([source], np.array([points + shifts, points - shifts]), k, _LEAK_ACCURACY)
    values = (ahead + behind).mean(axis=0) / 2
    derivatives = (ahead - behind) / (2 * step)
    wave_terms = k**2 * values[:, 0]
    curvatures = np.einsum("apa->pa", derivatives[..., 1:])
    slopes = derivatives[..., 0].T
    norm = np.linalg.norm
    slope_size = max(norm(slopes), norm(wave_terms / k)) or 1
    curvature_size = max(norm(derivatives[..., 1:]), norm(wave_terms)) or 1
    residuals = curvatures.sum(axis=1) + wave_terms
    return float(norm(slopes - values[:, 1:]) / slope_size), float(norm(residuals) / curvature_size)


def is_wave_at(source: Source, space: Space, k: complex) -> bool:
    """Whether the source is an exact wave at another wavenumber too, as a user's function need not be."""
    if not isinstance(original_of(source), IncidentField):
        return True
    try:
        return max(_misfits(source, space, k)) < _EXACT_MISFIT
    except BnmError:
        return False


def _leak(source: Source, surface: Surface, k: complex) -> float:
    """Green's formula for the source's own traces, over the size of its field.

    In the fluid that is the field of whatever sources lie behind the boundary, so it should be zero.
    """
    walls = surface.has(*CLOSED) & (surface.front == SURROUNDING)
    if not walls.any():
        return 0.0
    space = on_cells(surface.field_space, walls)
    points, normals, widths = _probes(source, space, k)
    listeners = points + np.minimum(_LISTENER_HEIGHT * widths, space.extent / 8)[:, None] * normals
    location = surface.partition.locate(listeners)
    listeners = listeners[(location.region == SURROUNDING) & (location.share == 1)][::3]
    leaks = np.zeros(len(listeners), complex)
    squares = area = 0.0
    rules = quadrature_for(space, [source], k, _LEAK_ACCURACY, also=listeners)
    for rule, values in traces([source], rules, k, _LEAK_ACCURACY):
        squares += (rule.weights * abs(values[..., 0]) ** 2).sum()
        area += rule.weights.sum()
        for number, listener in enumerate(listeners):
            green = sampled([PointSource(listener)], rule.points, k, _LEAK_ACCURACY)
            current = values[..., :1] * green[..., 1:] - green[..., :1] * values[..., 1:]
            leaks[number] += np.einsum("pq,pqd,pqd->", rule.weights, current, rule.normals)
    return float(abs(leaks).max(initial=0) / (np.sqrt(squares / area) or 1))


def check_function(source: Source, surface: Surface, k: complex) -> None:
    """Refuse the user's functions if they disagree, or are no wave that arrives through the fluid."""
    of_gradient, of_equation = _misfits(source, surface.field_space, k)
    if of_gradient > _MOST_MISFIT:
        raise BnmError(
            f"The incident field's gradient is {of_gradient:.0%} off the differences of its value; correct "
            "one of the two functions. That of exp(ik d . x) is ik d times the value."
        )
    if of_equation > _MOST_MISFIT:
        raise BnmError(
            f"The incident field misses Helmholtz's equation by {of_equation:.0%} at the wavenumber "
            f"{k if k.imag else k.real:.4g} 1/m; give an exact wave, for the wavenumber that it is given."
        )
    if _leak(source, surface, k) > _MOST_LEAK:
        if surface.sign > 0:
            fault = "has a source inside the body, or is no exact wave; move its sources into the fluid"
        else:
            fault = "does not come from inside the enclosure; give the outgoing field of sources in there"
        raise BnmError(f"The incident field {fault}.")
