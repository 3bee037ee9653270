"""Remesh with MMG, measure the result against the old surface, and try again finer where it strays."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from ..._base.errors import BnmError, argument
from ..._base.processes import isolated
from ..._base.wording import counted, place
from ..draft import Draft
from ..geometry.measures import area_vectors, diameter, lengths, side_lengths
from ..geometry.topology import is_pinched, sides_of
from ..mend import mend
from ..mesh import Mesh, draft_of, original_of, rebuilt, redrafted
from ..refine import flatten
from ..sizes import Size
from .distance import gaps_between, nearest, nearest_alike
from .mmg import fitted, flipped
from .surface import PATCH_AREA, Surface, Template, shell_measures, template_of, with_sizes

VOLUME = 0.005  # The share of its volume that a closed part may lose or gain.
_OTHER_BODY = 0.1  # A change of area or volume by more than this share is not the same body any more.
_AIM = 0.75  # Of a limit. Each attempt gives other triangles, so those near the limit are refined as well.
_SHRINKING = (0.5, 0.75)  # The range of a refined cell's next size, over its present one.
_SMALLEST = 1 / 32  # Of the size that is asked for.


_SIZE = argument("size")
_ATTEMPTS = 8
# How far the surface may move, over the size that is asked for there. A function says itself where detail
# matters, so it gets more room: else the far ear of a graded head would be meshed nearly as the near one.
_DISTANCE = 0.25
_GRADED_DISTANCE = 1.0


@dataclass(frozen=True)
class Review:
    """How a new mesh differs from the old one.

    Attributes:
        distance: The largest distance between the two surfaces, in metres.
        volume: The largest relative change in the volume of a closed part; None if there is none.
        excess: The largest of the errors over their limits. Up to 1 is good.
        miss: That error, in words.
        defect: What makes the mesh unusable, in words.
        sizes: Sizes for the template's points that should do better.
    """

    distance: float
    volume: float | None
    excess: float
    miss: str
    defect: str | None
    sizes: np.ndarray


def _smaller(present: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The sizes that bring an error, which goes with their square, from `excess` to within its limit."""
    return np.where(excess > _AIM, present * np.sqrt(_AIM / excess.clip(_AIM)).clip(*_SHRINKING), np.inf)


def _border_errors(template: Template, new: Surface) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The old edges round patches, their distances from the new ones over their slack, and sizes for them."""
    old, slack = template.surface, template.faces.slack
    edges, line = (values[np.isfinite(slack[old.line])] for values in (old.edges, old.line))
    if not len(edges):
        return edges, np.zeros(0), np.zeros(0)
    starts = old.points[edges[:, 0]]
    found, owner = nearest_alike(new.points, new.edges, new.line, starts, line)
    # A border that strays at a few places does no harm if the areas beside it are right.
    group = template.faces.group
    change = np.zeros(len(old.points))
    before, after = (np.bincount(group[s.face], lengths(area_vectors(s.points, s.cells))) for s in (old, new))
    off = np.abs(after - before) / np.maximum(before, 1e-300) / PATCH_AREA
    np.maximum.at(change, old.cells, off[group[old.face], None])
    excess = np.minimum(lengths(found - starts) / slack[line], change[edges[:, 0]])
    spans = lengths(np.subtract(*new.points[new.edges[owner].T]))
    return edges, excess, _smaller(np.minimum(spans, template.sizes[edges[:, 0]]), excess)


def _defects(old: Mesh, new: Mesh) -> tuple[list[str], np.ndarray]:
    """What is wrong with `new` that was not with `old`, and points (K, 3) that mark it."""
    known = {fault.kind for fault in old.faults} | {"stray shell"}  # A shell's cell count makes it no debris.
    faults = [fault for fault in new.faults if fault.kind not in known]
    found = [str(fault) for fault in faults]
    found += [f"no patch {name!r}" for name in old.patches if name not in new.patches]
    found += ["other parts"] * (sorted(sides_of(old).closed) != sorted(sides_of(new).closed))
    return found, np.vstack([np.empty((0, 3)), *(fault.points for fault in faults)])


def review(template: Template, new: Surface, old_mesh: Mesh, new_mesh: Mesh, distance: float) -> Review:
    """Judge the surface `new`, made from `template`. The meshes are the same two, with patches.

    The surface may move by `distance` times the size that is asked for there.
    """
    old, gaps = template.surface, gaps_between(template.surface, new)
    sizes = template.sizes.copy()
    spans = side_lengths(new.points, new.cells).mean(axis=1)
    present = np.minimum(spans[gaps.new], sizes[old.cells[gaps.old]].mean(axis=1))
    limits = distance * template.asked[old.cells[gaps.old]].mean(axis=1)
    excess = gaps.distance / limits
    at = excess.argmax()
    where = place(old.points[old.cells[gaps.old[at]]].mean(axis=0))
    errors = {
        f"lies {gaps.distance[at]:.2g} m from the old one at {where}, over {limits[at]:.2g} m": excess[at]
    }

    # A part whose volume or area is off is refined where it is farthest from the old surface.
    area, volume = np.abs(np.divide(shell_measures(new, template), shell_measures(old, template)) - 1)
    volume = np.nan_to_num(volume)
    shell = template.faces.shell[old.face[gaps.old]]
    errors[f"changes the volume of a part by {volume.max():.2%}, over {VOLUME:.1%}"] = volume.max() / VOLUME
    off = np.maximum(volume / VOLUME, area / _OTHER_BODY)
    farthest = np.full(len(area), 1e-300)
    np.maximum.at(farthest, shell, gaps.distance)
    excess = np.maximum(excess, gaps.distance * np.where(off > 1, off.clip(2, 4) / farthest, 0)[shell])
    np.minimum.at(sizes, old.cells[gaps.old], _smaller(present, excess)[:, None])

    edges, excess, smaller = _border_errors(template, new)
    errors["moves a rim or the border of a patch, and so changes an area"] = excess.max(initial=0)
    np.minimum.at(sizes, edges, smaller[:, None])

    defects, marks = _defects(old_mesh, new_mesh)
    faulty = (np.maximum(area, volume) > _OTHER_BODY)[shell]
    if len(marks):
        faulty |= np.isin(gaps.new, nearest(new.points, new.cells, marks)[1])
    np.minimum.at(sizes, old.cells[gaps.old[faulty]], np.mean(_SHRINKING) * present[faulty, None])
    # Where two curved faces cross, they are a thin wall: both keep closer to the old surface all over.
    face = old.face[gaps.old]
    wall = faulty & ~(template.faces.flat | template.faces.narrow)[face]
    if len(crossing := np.unique(face[wall])) > 1:
        excess = np.isin(face, crossing) * 2 * gaps.distance / max(gaps.distance[wall].max(), 1e-300)
        np.minimum.at(sizes, old.cells[gaps.old], _smaller(present, excess)[:, None])
    for name, change in (("an area", area.max()), ("a volume", volume.max())):
        defects += [f"{name} that differs by {change:.0%}"] * bool(change > _OTHER_BODY)
    miss = max(errors, key=errors.__getitem__)
    return Review(
        distance=gaps.distance.max(),
        volume=volume.max() if template.faces.closed.any() else None,
        excess=errors[miss],
        miss=miss,
        defect=defects[0] if defects else None,
        sizes=np.maximum(sizes, _SMALLEST * template.asked),
    )


def _require_remeshable(mesh: Mesh) -> None:
    if mesh.dim != 3:
        raise BnmError(f"{_SIZE} remeshes surfaces only; for a 2D mesh, leave it out.")
    if find_spec("mmgpy") is None:
        raise BnmError(f"Remeshing to a size needs MMG: run `pip install mmgpy`, or leave {_SIZE} out.")
    if blocking := [fault for fault in mesh.faults if fault.kind not in ("hole", "stray shell", "overlap")]:
        meant = (
            f", or if the junction is meant, leave {_SIZE} out"
            if blocking[0].kind == "non-manifold edge"
            else ""
        )
        raise BnmError(f"The mesh cannot be remeshed: it has {blocking[0]}. Repair that first{meant}.")
    if is_pinched(mesh):
        raise BnmError(
            "The mesh cannot be remeshed, since its bodies touch along an edge or in a point. Leave "
            f"{_SIZE} out, or load their CAD file."
        )


def _new_surface(template: Template, seconds: float) -> Surface:
    old = template.surface
    new = isolated(
        "mesh.remeshing.mmg:remesh_surface",
        *(old, template.sizes, template.asked, template.faces),
        job="Remeshing",
        cure=f"Try another {_SIZE} or a longer {argument('time_limit')}",
        seconds=seconds,
    )
    return flipped(fitted(new, template), template.faces.flat)


def _summary(before: int, after: int, found: Review) -> str:
    volume = "" if found.volume is None else f" and {found.volume:.2%} of its volume"
    return (
        f"remeshed {counted(before, 'triangle')} into {after:,}, "
        f"within {found.distance:.2g} m of the old surface{volume}"
    )


def remesh(mesh: Mesh, size: Size, seconds: float) -> Mesh:
    """Flat triangles of about `size` on the same surface; smaller ones where its shape needs them."""
    _require_remeshable(mesh)
    flat = flatten(mesh)
    old = draft_of(flat)
    template = template_of(flat, old.group, size)
    if (least := template.asked.min()) > diameter(mesh.points):
        raise BnmError(
            f"The mesh is {diameter(mesh.points):.3g} m across, less than a size of {least:g} m. "
            f"Check {argument('unit')}, and give {_SIZE} in metres."
        )
    rules = size.values() if isinstance(size, Mapping) else [size]
    distance = _GRADED_DISTANCE if any(map(callable, rules)) else _DISTANCE
    usable: list[tuple[Review, Draft]] = []
    for _ in range(_ATTEMPTS):
        new = _new_surface(template, seconds)
        draft = Draft(
            new.points, new.cells.copy(), old.names, list(old.groups), template.faces.group[new.face]
        )
        draft.drop_unused_points()
        mend(draft)
        found = review(template, new, mesh, redrafted(mesh, draft, keeps_cells=False), distance)
        if found.defect is None:
            usable.append((found, draft))
            if found.excess <= 1:
                break
        template = with_sizes(template, found.sizes)
    if not usable:
        raise BnmError(f"Remeshed to this size, the mesh would have {found.defect}; give a smaller {_SIZE}.")
    found, draft = min(usable, key=lambda attempt: attempt[0].excess)
    if found.excess > 1:
        raise BnmError(f"Remeshed to this size, the surface {found.miss}; give a smaller {_SIZE}, or none.")
    draft.repairs = [*old.repairs, _summary(len(mesh.cells), len(draft.cells), found), *draft.repairs]
    return rebuilt(redrafted(mesh, draft, keeps_cells=False), original=original_of(mesh) or flat)
