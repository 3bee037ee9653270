"""The text of a picture: titles, captions, and the names and units of what a solution holds."""

import numpy as np

from ...physics.levels import ReferencePressure, decibels, reference_pressure
from ...solver.record import record_of
from ...solver.solution import Solution
from ...studies.modes import Mode
from ..options import PlotSettings
from .frame import Variable, readable

_HIGHEST_QUALITY = 1e4  # A mode's decay is no better known than this; without losses it is only rounding.


def reference_of(solution: Solution) -> ReferencePressure:
    """The pressure of 0 dB in the medium of a solution of sound."""
    record = record_of(solution)
    assert record.sound_speed is not None and record.density is not None
    return reference_pressure(record.sound_speed, record.density.real)


def field_variable(solution: Solution, part: str) -> Variable:
    if solution.frequency is None:
        return Variable("Potential", "unit of the boundary values")
    name = f"{part.capitalize()} pressure" if record_of(solution).representation.sources else "Pressure"
    reference = reference_of(solution)
    return Variable(name, "Pa", reference.pascals * np.sqrt(2), f"dB SPL re {reference.label}")


def far_field_variable(solution: Solution) -> Variable:
    """The far field f is the pressure that it would give at 1 m."""
    near = field_variable(solution, "scattered")
    return near._replace(name=f"{near.name} far away, referred to 1 m")


def where_heard(settings: PlotSettings) -> str:
    return "far away" if settings.distance is None else f"at {settings.distance:g} m"


def sound_variable(solution: Solution, settings: PlotSettings) -> Variable:
    """What a polar plot, a map or a balloon shows."""
    if settings.distance is None:
        return far_field_variable(solution)
    near = field_variable(solution, settings.part)
    return near._replace(name=f"{near.name} {where_heard(settings)}")


def relative_variable(settings: PlotSettings, reference: str = "the axis") -> Variable:
    what = "Far field" if settings.distance is None else f"Pressure {where_heard(settings)}"
    return Variable(what, f"re {reference}", 1.0, f"dB re {reference}")


def hertz(frequency: float) -> str:
    return f"{float(f'{frequency:.5g}'):,.10g} Hz"


def title_of(solution: Solution, given: str | None = None, number: int | None = None) -> str:
    """The title that the user has `given`, with the frequency. A mode may have a `number` among others."""
    if solution.frequency is None:
        return "Potential" if given is None else readable(given)
    words = [] if given is None else [readable(given)]
    if isinstance(solution, Mode):
        words.append(("mode" if words else "Mode") + ("" if number is None else f" {number}"))
    return ", ".join([*words, hertz(solution.frequency)])


def caption_of(solution: Solution) -> str:
    state = "" if solution.converged else ", NOT CONVERGED"
    if isinstance(solution, Mode):
        quality = float(f"{solution.quality:.3g}")
        losses = f"Q {quality:,g}" if quality < _HIGHEST_QUALITY else f"Q over {_HIGHEST_QUALITY:,g}"
        return f"{losses}{state}; error of the frequency {solution.mesh_error or 0:.1g}"
    scope = " on this mesh" if solution.mesh_error is None else ""  # Old files lack the mesh's error.
    return f"{solution.neurons:,} neurons, error estimate {solution.total_error:.2g}{scope}{state}"


def reading_of(variable: Variable, value: complex) -> str:
    if np.isnan(value):
        return "outside the domain"
    if not np.iscomplexobj(value):
        return f"{value:.5g}"
    if variable.unit != "Pa":
        return f"{abs(value):.5g}, phase {np.angle(value, deg=True):.1f}°"
    level = decibels(np.array(value / variable.reference))
    return f"{abs(value):.4g} Pa, {level:.1f} {variable.level_unit}, phase {np.angle(value, deg=True):.1f}°"
