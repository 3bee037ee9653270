"""The one warning of the mesh's own error, with its figure, its place and its cure."""

from collections.abc import Mapping

import numpy as np

from ..._base.errors import warn
from ..._base.wording import place
from ...formulation.checks import elements_per_wavelength, unit_hint
from ...formulation.equations import Equations
from ...formulation.surface import Kind
from ...mesh.sizes import HOPELESS, RESOLVED, cell_sizes
from ...neurons.system import Result
from ...physics.problems import Helmholtz, Problem, frequency_of
from ..options import Options
from .mesh_indicator import Cause, Indication, indicate

# The figure is good to a factor of about two, so this parts errors of 5%, which must be told, from 1%.
_NOTICED = 0.025
_AGREEMENT = 1.25  # Between two frequencies of a band, the figure keeps within this factor of theirs.
_NOTICED_IF_MEASURED = 0.035  # A measured error may be 0.7 of the true one.
_UNSOLVED = (
    0.2  # A solution this far from that of its mesh says nothing of the mesh, and has its own warning.
)
_RESONANT = 5.0  # Without a resonance, reflection and focusing raise an amplitude less than this.
_COARSE_AREA = 0.1  # If this share of the area cannot carry the wave, that is told however quiet it is there.
_CASES_PER_CHECK, _MOST_CHECKS = 32, 16  # One check costs about as much as solving for two more cases.


def _chosen_cases(equations: Equations, result: Result) -> np.ndarray:
    """Cases from the loudest on the boundary, where a resonance would show, to the quietest."""
    solved = np.flatnonzero(result.estimates < _UNSOLVED)
    by_level = solved[np.argsort(-abs(result.values).sum(axis=0)[solved])]
    drives = min(len(solved), equations.data.loads.shape[2])  # Unlike directions, these differ in kind.
    count = min(_MOST_CHECKS, max(-(-len(solved) // _CASES_PER_CHECK), drives))
    return by_level[np.linspace(0, len(solved) - 1, count).astype(int)]


def _opening(problem: Problem) -> str:
    return f"At {frequency:g} Hz the" if (frequency := frequency_of(problem)) else "The"


def _percent(error: float) -> str:
    return f"about {error:.0%}" if error < 1 else "100% or more"


def _where(problem: Problem, cell: int) -> str:
    return place(problem.mesh.points[problem.mesh.cells[cell]].mean(axis=0))


def _cause_and_cure(problem: Problem, found: Indication) -> str:
    cell = found.cell
    where, size = _where(problem, cell), cell_sizes(problem.mesh)[0][cell]
    resonance = ""
    # In a room under half a wavelength across, a high pressure is that of compressing the air.
    extent = np.linalg.norm(np.ptp(problem.mesh.points, axis=0))
    if isinstance(problem, Helmholtz) and found.amplification > _RESONANT and found.cause is not Cause.EDGES:
        wavelength = problem.sound_speed / (frequency_of(problem) or 0.0)
        if problem.side != "interior" or 2 * extent > wavelength:
            resonance = (
                f", and it is near a resonance, which magnifies that about {found.amplification:.0f} times"
            )
    if found.cause is Cause.SOURCE:
        return (
            f"a source is too near the elements of {size:.2g} m at {where}{resonance}; refine the mesh there"
        )
    if found.cause is Cause.EDGES:
        return f"the field is singular at edges such as that by {where}; grade the mesh toward them"
    if found.cause is Cause.FLAT_CELLS:
        return (
            f"flat elements cut the curved body, most by {where}{resonance}; use curved ones (order=2), or "
            f"ones {np.sqrt(2 * found.error / _NOTICED):.2g} times smaller"
        )
    said, wanted = f"the field varies too quickly for the elements of {size:.2g} m by {where}", size / 2
    if isinstance(problem, Helmholtz):
        count = elements_per_wavelength(problem)[cell]
        said += f", where there are {count:.3g} elements a wavelength"
        wanted = min(wanted, size * count / RESOLVED)
    return f"{said}{resonance}; refine the mesh to {wanted:.2g} m there, or raise its order"


def _too_coarse_in_part(equations: Equations) -> str:
    """What to say of a mesh that cannot carry the wave on a good part of its area, if it is one."""
    problem = equations.problem
    if not isinstance(problem, Helmholtz) or equations.surface.has(Kind.BAFFLED).all():
        return ""
    dry = equations.surface.has(Kind.DRY)[: equations.surface.given_count]
    counts = np.where(dry, np.inf, elements_per_wavelength(problem))
    if counts.min() >= HOPELESS:
        return ""
    sizes, areas = cell_sizes(problem.mesh)
    share, cell = areas[counts < HOPELESS].sum() / areas[~dry].sum(), int(counts.argmin())
    if share < _COARSE_AREA:
        return ""
    return (
        f" {share:.0%} of its area, as by {_where(problem, cell)}, has fewer than {HOPELESS:g} elements a "
        f"wavelength, so levels on that side may be far off; {unit_hint(problem.mesh)}refine it to "
        f"{sizes[cell] * counts[cell] / RESOLVED:.2g} m to read them."
    )


def mesh_warning(equations: Equations, found: Indication) -> str:
    """The warning that a solution with this indication needs, or "" if it needs none."""
    problem, coarse = equations.problem, _too_coarse_in_part(equations)
    opening = f"{_opening(problem)} mesh's own error in the field"
    if found.error <= _NOTICED:
        return coarse and f"{opening} is under {_NOTICED:.1%} where it is loud.{coarse}"
    return f"{opening} is {_percent(found.error)}: {_cause_and_cure(problem, found)}.{coarse}"


def check_mesh(
    equations: Equations, result: Result, options: Options, known: Indication | None = None
) -> Indication | None:
    """Warn if the mesh's own error is large, unless `options` have it measured. It may be `known` already."""
    if options.mesh_error or options.accuracy is not None:
        return None
    found = (indicate(equations, result.values[:, case], case) for case in _chosen_cases(equations, result))
    worst = known or max(found, key=lambda each: each.error, default=None)
    if worst and (message := mesh_warning(equations, worst)):
        warn(message)
    return worst


def indication_between(known: Mapping[float, Indication], frequency: float) -> Indication | None:
    """That of the two `known` frequencies on either side, if they agree on whether to warn."""
    below, above = (
        max((f for f in known if f < frequency), default=None),
        min((f for f in known if f > frequency), default=None),
    )
    if below is None or above is None:
        return None
    errors = known[below].error, known[above].error
    if max(errors) > _NOTICED / _AGREEMENT and min(errors) <= _NOTICED:
        return None
    nearer = below if frequency - below < above - frequency else above
    return known[nearer]._replace(error=float(np.interp(frequency, (below, above), errors)))


def check_measured(problem: Problem, mesh_error: float) -> None:
    """Warn if the mesh's own error, as measured on the boundary, is large."""
    if mesh_error > _NOTICED_IF_MEASURED:
        warn(
            f"{_opening(problem)} mesh's own error on the boundary is {_percent(mesh_error)}; refine "
            "it, most at sharp edges, or raise its order. accuracy= does so for a CAD model or a shape."
        )
