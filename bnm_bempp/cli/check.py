"""`bnm check`: what a mesh is, what was mended, and what is still wrong."""

import json
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click

from .._base.errors import BnmError, Message
from .flags import size_option, with_flags
from .solve.flags import shared_options

if TYPE_CHECKING:
    from ..mesh.mesh import Mesh

_MAX_LISTED = 8  # Of the parts, and of the faults of each kind. The JSON has them all.
_MAX_LISTED_PATCHES = 100  # More than of the parts, since their names are needed to give conditions.
_SUSPECT_METRES = 30  # A larger model without a stated unit is probably in millimetres.
_ANY_FREQUENCY = 1.0  # In Hz. How the faces bound regions does not depend on it.


def _listed(lines: list[str], limit: int, noun: str) -> list[str]:
    if len(lines) <= limit:
        return lines
    return [*lines[:limit], f"and {len(lines) - limit:,} more {noun}"]


def _part_line(number: int, part: dict[str, Any], cells: str, volume_unit: str) -> str:
    line = f"{number}: {part['cells']:,} {cells}, "
    if not part["closed"]:
        return line + "open"
    line += f"closed, {part['volume']:.4g} {volume_unit}"
    return line + " (a cavity)" if part["volume"] < 0 else line


def _patch_line(patch: dict[str, Any], cells: str, area_unit: str, digits: int) -> str:
    name = patch["name"]
    if str(patch["number"]) not in ("None", name):
        name += f" ({patch['number']})"
    centre = ", ".join(f"{round(x, digits) + 0.0:g}" for x in patch["centre"])
    return f"{name}: {patch['cells']:,} {cells}, {patch['area']:.4g} {area_unit}, centre ({centre}) m"


def _rows(report: dict[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """The heading and the lines of each row of the table."""
    is_3d = report["dimension"] == 3
    cells = "triangles" if is_3d else "segments"
    area_unit, volume_unit = ("m^2", "m^3") if is_3d else ("m", "m^2")
    yield "file", [report["file"]]
    yield "mesh", [f"{report['cells']:,} {cells} of order {report['order']} on {report['points']:,} points"]
    size = " x ".join(f"{length:.4g}" for length in report["size"]) + " m"
    if max(report["size"]) > _SUSPECT_METRES and report["unit"] is None:
        size += "  (if that is too large, give --unit)"
    yield "size", [size]
    yield "area" if is_3d else "length", [f"{report['area']:.6g} {area_unit}"]
    enclosed = "none: not closed" if report["volume"] is None else f"{report['volume']:.6g} {volume_unit}"
    yield "volume" if is_3d else "area", [enclosed]
    parts = [_part_line(number, part, cells, volume_unit) for number, part in enumerate(report["parts"])]
    yield "parts", _listed(parts, _MAX_LISTED, "parts")
    digits = 2 - math.floor(math.log10(max(report["size"]) or 1))  # Coarser than the mesh's unevenness.
    patches = [_patch_line(patch, cells, area_unit, digits) for patch in report["patches"]]
    yield "patches", _listed(patches, _MAX_LISTED_PATCHES, "patches")
    yield "edges", ["{min:.3g} to {max:.3g} m, median {median:.3g} m".format(**report["edge_length"])]
    if is_3d:
        yield (
            "quality",
            ["worst {min:.2g}, median {median:.2g} (equilateral is 1)".format(**report["quality"])],
        )
    frequency = float(f"{report['highest_frequency']:.3g}")
    yield "resolves", [f"frequencies up to {frequency:,.10g} Hz at {report['sound_speed']:g} m/s"]
    yield "repairs", report["repairs"]
    kinds: dict[str, list[str]] = {}
    for fault in report["faults"]:
        kinds.setdefault(fault["kind"], []).append(fault["message"])
    yield "faults", [line for same in kinds.values() for line in _listed(same, _MAX_LISTED, "of this kind")]
    if report["cures"]:
        yield "what to do", report["cures"]


def _require_free(target: Path | None, source: Path, overwrite: bool) -> None:
    if target is None:
        return
    if not target.parent.is_dir():
        raise BnmError(f"The folder of {str(target)!r} does not exist; make it first.")
    if target.exists() and source.exists() and target.samefile(source):
        raise BnmError(f"{str(target)!r} is the input file, which is never changed; choose another name.")
    if target.exists() and not overwrite:
        raise BnmError(f"{str(target)!r} exists; choose another name, or give --overwrite.")


def _refusal(
    mesh: "Mesh", symmetry: str, half_space: str | None, screens: tuple[str, ...], fluids: tuple[str, ...]
) -> str | None:
    """Why `bnm solve` would refuse the mesh with these flags, which may explain its holes and junctions."""
    from ..formulation.wetting import surface_of
    from ..physics.problems import Helmholtz
    from .solve.parsing import half_space_of
    from .solve.problem import boundary_of, given_conditions

    plane = half_space_of(half_space, mesh.dim)
    mesh, boundary = boundary_of(mesh, list(given_conditions(SimpleNamespace(fluid=fluids))), screens, [])
    try:
        surface_of(Helmholtz(mesh, _ANY_FREQUENCY, boundary=boundary, symmetry=symmetry, half_space=plane))
    except BnmError as error:
        return error.message
    return None


_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("check")
@click.argument("file", type=click.Path(path_type=Path))
@shared_options("unit")
@size_option()
@click.option(
    "--order",
    type=int,
    default=1,
    show_default=True,
    help="Polynomial order of the triangles on CAD: 1 is flat.",
)
@click.option(
    "--symmetry", default="", metavar="PLANES", help="Check the whole body, mirrored: xy is x=0 and y=0."
)
@shared_options("open_planes", "fill_holes", "drop_strays", "inner_faces", "number_faces")
@click.option(
    "--half-space", metavar="AXIS=METRES[,soft]", help="Check the mesh on or behind this plane: z=-0.4."
)
@click.option(
    "--screen",
    multiple=True,
    metavar="[PATCH]",
    is_flag=False,
    flag_value="",
    help="Check the patch as an open, thin surface, which may join others.",
)
@click.option(
    "--fluid",
    multiple=True,
    metavar="[PATCH=]C,RHO[,NP/M]",
    help="Check the patch as the boundary of this fluid.",
)
@shared_options("dim", "run_script", "time_limit")
@click.option(
    "--sound-speed",
    type=float,
    default=343.0,
    show_default=True,
    help="Speed of sound in m/s, for the highest frequency that the mesh resolves.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON, in SI units.")
@click.option("--out", type=_FILE, help="Write the mended mesh, in metres: .msh keeps patches and curvature.")
@click.option(
    "--picture", type=_FILE, help="Draw the mesh, with its faults or its faces' numbers, as a .png."
)
@click.option("--overwrite", is_flag=True, help="Replace the files of --out and --picture.")
def command(
    file: Path,
    symmetry: str,
    half_space: str | None,
    screen: tuple[str, ...],
    fluid: tuple[str, ...],
    fill_holes: float | None,
    sound_speed: float,
    as_json: bool,
    out: Path | None,
    picture: Path | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Describe, mend and check a mesh or CAD file.

    The exit status is 0 if it can be solved, 1 if it has faults, and 2 if it cannot be read.
    """
    from ..mesh.formats.write import require_writable_format, write_mesh
    from ..mesh.load import is_cad, load_mesh
    from ..mesh.mirror import unfold
    from ..mesh.soundness import summary

    if not 0 < sound_speed < math.inf:
        raise BnmError(f"--sound-speed is {sound_speed:g}; give a positive speed in m/s.")
    for target in (out, picture):
        _require_free(target, file, overwrite)
    if out is not None:
        require_writable_format(out)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* was mended: ")  # The report lists the repairs.
        mesh = load_mesh(file, fill_holes=False if fill_holes is None else fill_holes, **options)
    whole = unfold(mesh, symmetry).mesh
    unit = options["unit"] or ("declared" if is_cad(file) else None)
    report = {"file": click.format_filename(file), "unit": unit, **summary(whole, sound_speed)}
    solvable = not whole.faults
    if half_space is not None or screen or fluid:
        refusal = _refusal(mesh, symmetry, half_space, screen, fluid)
        solvable = refusal is None
        report |= {"faults": [], "cures": []} if solvable else {"cures": [refusal]}
    sentences = [Message(cure).marked.rstrip(".") + "." for cure in report["cures"]]
    report["cures"] = [with_flags(sentence, command) for sentence in sentences]
    if as_json:
        click.echo(json.dumps(report))
    else:
        for heading, lines in _rows(report):
            for i, line in enumerate(lines or ["none"]):
                click.echo(
                    f"{'' if i else heading:<12}" + "".join(c if c.isprintable() else "?" for c in line)
                )
    if out is not None:
        write_mesh(mesh, out)
    if picture is not None:
        from ..viewing.save_plot import save_mesh_picture
        from .face_picture import numbered_faces, save_face_picture

        is_numbered = whole.dim == 3 and len(numbered_faces(whole)) > 1 and (is_cad(file) or not whole.faults)
        draw = save_face_picture if is_numbered and picture.suffix.lower() == ".png" else save_mesh_picture
        draw(whole, picture)
    if not solvable:
        raise click.exceptions.Exit(1)
