"""The text of a flag becomes numbers: frequencies, points, directions and the plane of a half space."""

import math
import re
from os.path import isfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._base.arguments import positive_number, unit_rows
from ..._base.errors import Argument, BnmError, argument, warn
from ..._base.wording import counted
from ...mesh.arguments import metres_per
from ...mesh.mesh import Mesh
from ...physics.conditions import Rigid, Soft
from ...physics.directions import PLANES, globe, ring
from ...physics.planes import Planes
from ...physics.problems import HalfSpace
from ...studies.sweep import require_few_frequencies

_FINEST_STEP = 0.1  # In degrees. A finer step is a typing error that would fill the memory.
_SPHERE_STEP = "5"  # The default, in degrees.
_RING_STEP = "2"
_PLANE = re.compile(r"(?P<axis>[xyz])(=(?P<at>[^,]*))?(,(?P<condition>rigid|soft))?")


def parse_numbers(text: str) -> list[float] | None:
    """'1,2,3' as numbers, or None if it is something else."""
    try:
        return [float(word) for word in text.strip("()[] ").split(",")]
    except ValueError:
        return None


def parse_complex(text: str) -> complex | None:
    try:
        return complex(re.sub(r"i(?=\)?$)", "j", text.replace(" ", "")))
    except ValueError:
        return None


def vector(text: str, dim: int, flag: str) -> list[float]:
    if (found := parse_numbers(text)) is None or len(found) != dim:
        raise BnmError(
            f"{flag} is {text!r}; give {dim} numbers with commas between, as {'0,0,1'[-2 * dim + 1 :]}."
        )
    return found


def ear(text: str, mesh: Mesh, flag: str) -> str | list[float]:
    """The name of a patch, or a point."""
    return text if text in mesh.patches or "," not in text else vector(text, 3, flag)


def patch_and_value(text: str) -> tuple[str, str]:
    """Split PATCH=VALUE. A patch's name and a file's path may hold an equals sign too."""
    splits = [(text[:i], text[i + 1 :]) for i, letter in enumerate(text) if letter == "="]
    files = [(patch, value) for patch, value in [("", text), *splits] if isfile(value)]
    return (files or splits[-1:] or [("", text)])[0]


def number_or_table(text: str, flag: str, example: str = "") -> Any:
    """A real or complex number, or the table in a file. `example` goes before a value in a cure."""
    if (number := parse_complex(text)) is not None:
        return number if number.imag else number.real
    if not isfile(text):
        raise BnmError(
            f"{flag} has the value {text!r}, which is no number and no file; give {example}VALUE, with a "
            "value such as 0.5, 400+20j or table.csv."
        )
    from ...storage.frequency_tables import load_table

    return load_table(text)


def listed_frequencies(text: str, flag: str) -> list[float]:
    """Those of one flag, in its own order."""
    if re.search(r",0\d", text):
        raise BnmError(f"{flag} is {text!r}; commas separate frequencies, so write a thousand as 1000.")
    if (listed := parse_numbers(text)) is not None:
        return [positive_number(frequency, flag) for frequency in listed]
    span = re.fullmatch(r"([^:,]+):([^:,]+):(\d{1,9})(:log)?", text.strip())
    if not span or not (ends := parse_numbers(f"{span[1]},{span[2]}")):
        raise BnmError(
            f"{flag} is {text!r}; give hertz, as 1000 or 100,200, or FIRST:LAST:COUNT, as 100:8000:80 "
            "or 100:8000:20:log."
        )
    first, last = (positive_number(end, flag) for end in ends)
    if (count := int(span[3])) < 2:
        raise BnmError(f"{flag} is {text!r}; its last number is a count, of at least 2.")
    require_few_frequencies(count)
    spaced = (np.geomspace if span[4] else np.linspace)(first, last, count)
    return [float(f"{frequency:.10g}") for frequency in spaced]


def frequencies(texts: tuple[str, ...]) -> list[float]:
    """The distinct frequencies of all --frequency flags, in rising order."""
    found = sorted({frequency for text in texts for frequency in listed_frequencies(text, "--frequency")})
    require_few_frequencies(len(found))
    return found


def _is_grid(text: str) -> bool:
    """Whether `text` names a ring or the sphere."""
    return text.lower().partition(":")[0] in (*PLANES, "sphere")


def named_directions(text: str, dim: int, flag: str) -> np.ndarray | None:
    """A vector, a ring or the sphere, as unit vectors; None for a file."""
    name, _, step = text.lower().partition(":")
    if _is_grid(text):
        degrees = parse_numbers(step or (_SPHERE_STEP if name == "sphere" else _RING_STEP))
        if not degrees or len(degrees) > 1 or not _FINEST_STEP <= degrees[0] <= 360:
            raise BnmError(
                f"{flag} is {text!r}; give a step from {_FINEST_STEP} to 360 degrees, as {name}:5."
            )
        if dim == 2 and set(name) != set("xy"):
            raise BnmError(f"{flag} is {text!r}, and the mesh is 2D; give the ring xy.")
        return globe(degrees[0]) if name == "sphere" else ring(name, degrees[0], dim)
    if Path(text).exists():
        return None
    if parse_numbers(text) is None:
        raise BnmError(
            f"{flag} is {text!r}, and there is no such file; give one, or X,Y,Z, xy:5 or sphere:5."
        )
    return unit_rows(vector(text, dim, flag), dim)


def _of_points(named: Argument) -> str:
    """The `unit` of a file of points has another flag than that of the mesh."""
    return argument("points_unit" if named.name == "unit" else named.name, named.value)


def points_from_file(path: Path | str, dim: int, unit: str | None) -> tuple[np.ndarray, bool]:
    """The points of a file in metres, and whether their unit was stated."""
    from ...storage.lists import read_points

    try:
        points, stated = read_points(path, unit)
    except BnmError as error:
        raise BnmError(error.message.spelt(_of_points)) from None
    if points.shape[1] != dim:
        raise BnmError(
            f"{str(path)!r} has {points.shape[1]} coordinates, and the mesh is {dim}D; give the columns "
            f"{', '.join('xyz'[:dim])}."
        )
    return points, stated


def points_in_file(path: Path | str, flags: SimpleNamespace, dim: int) -> np.ndarray:
    """The points of a file in metres. They are refused if the flags leave their unit in doubt."""
    points, has_unit = points_from_file(path, dim, flags.points_unit)
    if not has_unit and flags.unit is not None and metres_per(flags.unit) != 1:
        raise BnmError(
            f"{str(path)!r} states no unit, so its points may be in metres, as lengths in flags are, or in "
            f"{flags.unit}, as the mesh is; give --points-unit m or --points-unit {flags.unit}."
        )
    return points


def directions(texts: tuple[str, ...], dim: int, flag: str) -> np.ndarray:
    named = ((text, named_directions(text, dim, flag)) for text in texts)
    return np.vstack(
        [unit_rows(points_from_file(text, dim, None)[0], dim) if own is None else own for text, own in named]
    )


def half_space_of(texts: str | tuple[str, ...] | None, dim: int) -> HalfSpace | list[HalfSpace] | None:
    """The plane of --half-space, or those of several such flags. Of two across one axis, the last counts."""
    listed = [_plane(text, dim) for text in ([texts] if isinstance(texts, str) else texts or ())]
    planes = list({plane.axis: plane for plane in listed}.values())
    return planes if len(planes) > 1 else next(iter(planes), None)


def _plane(text: str, dim: int) -> HalfSpace:
    """A plane is written as 'z', 'z=-0.4' or 'z=-0.4,soft'."""
    found = _PLANE.fullmatch(text.lower().replace(" ", ""))
    at = found and parse_numbers("0" if found["at"] is None else found["at"])
    if not found or not at or not math.isfinite(at[0]):
        raise BnmError(
            f"--half-space is {text!r}; give an axis and a height in metres, as z=-0.4, or z=-0.4,soft. The "
            "plane is rigid or soft: to absorb, mesh a patch in it and give that --impedance or --porous."
        )
    if found["axis"] not in "xyz"[:dim]:
        raise BnmError(f"--half-space is {text!r}, and the mesh is 2D; give the axis x or y.")
    return HalfSpace(found["axis"], at[0], Soft() if found["condition"] == "soft" else Rigid())


def directions_in(
    planes: Planes, texts: tuple[str, ...], dim: int, flag: str, arriving: bool = False
) -> np.ndarray:
    """The directions of `texts` that leave the planes, or if `arriving` that travel towards them.

    Rings and spheres are cut to that part silently, and other directions with a warning.
    """
    kept = []
    lost = 0
    for text in texts:
        own = directions((text,), dim, flag)
        kept.append(own[~planes.hidden(-own if arriving else own)])
        lost += 0 if _is_grid(text) else len(own) - len(kept[-1])
    cause = f"{'come from' if arriving else 'point'} behind the plane of --half-space"
    cure = "give directions with " + " and ".join(
        f"{'xyz'[axis]} {'<=' if arriving else '>='} 0" for axis in planes.axes
    )
    if not len(found := np.vstack(kept)):
        raise BnmError(f"The directions of {flag} all {cause}; {cure}.")
    if lost:
        warn(f"{flag} leaves out {counted(lost, 'direction')} that would {cause}; {cure}.")
    return found
