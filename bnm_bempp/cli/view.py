"""`bnm view`: look at a run or a mesh, in a window or as a file."""

from pathlib import Path
from typing import Any

import click

from .._base.errors import BnmError
from .flags import size_option

_SCENES = ("field", "directivity", "intensity", "contributions", "neurons", "residual")
_VIEWS = (*_SCENES, "polar", "map", "beamwidth", "index", "spinorama", "response", "convergence")
_VECTORS = ("intensity", "particle_velocity", "gradient")


def _numbers(context: click.Context, option: click.Parameter, text: Any) -> Any:
    """Numbers with commas between them. A letter, for an axis, stays as it is."""
    if isinstance(text, tuple):
        return [_numbers(context, option, one) for one in text] or None
    if text in (None, "x", "y", "z", "-x", "-y", "-z"):
        return text
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not {option.metavar}, in numbers.") from None


def _load(source: Path, meshing: dict[str, Any]) -> Any:
    if not source.is_dir() and source.suffix.lower() != ".npz":
        from ..mesh.load import load_mesh

        return load_mesh(source, **meshing)
    if meshing:
        raise BnmError(f"--{next(iter(meshing))} is for a mesh or CAD file; a run has its mesh already.")
    from ..export.summary import failures_in, with_failures
    from ..storage.run_folder import EARS, RESPONSES
    from ..studies.hrtf import saved_hrtf
    from ..studies.results import load_run
    from ..studies.saved_modes import saved_modes

    if modes := saved_modes(source):
        return modes
    if any((source / ear / RESPONSES).is_dir() for ear in ("", *EARS)):
        if (found := saved_hrtf(source, failures_in(source))) is None:
            raise BnmError(f"{str(source)!r} holds echoes and no fields to draw; see its backscatter.csv.")
        return found
    return with_failures(load_run(source), source)


@click.command("view")
@click.argument("source", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), help="Write a .png, .gif or .html; open no window.")
@click.option("--overwrite", is_flag=True, help="Replace the file of --out.")
@click.option("--view", type=click.Choice(_VIEWS), help="The scene or chart to show.  [default: field]")
@click.option(
    "--quantity",
    type=click.Choice(("magnitude", "db", "real", "phase")),
    help="What to draw of the complex values.",
)
@click.option(
    "--part",
    type=click.Choice(("total", "scattered")),
    help="Show the total or the scattered field.  [default: total]",
)
@click.option(
    "--frequency", type=float, metavar="HZ", help="Show a sweep's solution nearest to this frequency."
)
@click.option("--slice/--no-slice", default=None, help="Show the field in a plane too.  [default: slice]")
@click.option(
    "--cutaway/--no-cutaway", default=None, help="Open the body.  [default: if the field is inside]"
)
@click.option("--arrows", type=click.Choice(_VECTORS), help="Draw this vector on the slice, as arrows.")
@click.option("--streamlines", type=click.Choice(_VECTORS), help="Draw lines along this vector on the slice.")
@click.option(
    "--normal",
    metavar="X,Y,Z",
    callback=_numbers,
    help="The normal of the slice or polar plot; or x, y or z.",
)
@click.option(
    "--origin",
    metavar="X,Y,Z",
    callback=_numbers,
    help="A point of the slice, or the centre of a polar, in metres.",
)
@click.option(
    "--limits", metavar="LOW,HIGH", callback=_numbers, help="The ends of the colour bar, in its unit."
)
@click.option(
    "--point",
    "points",
    metavar="X,Y,Z",
    multiple=True,
    callback=_numbers,
    help="A microphone, in metres: --view response is taken there, and a field marks it. May be repeated.",
)
@click.option(
    "--axis", metavar="X,Y,Z", callback=_numbers, help="The direction of 0 degrees; or x, -y and the like."
)
@click.option(
    "--up", metavar="X,Y,Z", callback=_numbers, help="The direction of 90 degrees in the vertical plane."
)
@click.option("--plane", type=click.Choice(("horizontal", "vertical")), help="The plane of a polar or a map.")
@click.option(
    "--distance",
    type=float,
    metavar="METRES",
    help="Of the microphones from --origin.  [default: the far field]",
)
@click.option("--relative/--absolute", default=None, help="Draw levels against the axis, or as they are.")
@click.option("--unit", help="Unit of a mesh file: m, cm, mm, in... [default: a CAD file's own, else m]")
@size_option()
def command(source: Path, out: Path | None, overwrite: bool, **options: Any) -> None:
    """Look at a run, a saved solution, modes, HRTFs, or a mesh or CAD file with its patches and faults."""
    given = {name: value for name, value in options.items() if value is not None}
    subject = _load(source, {name: given.pop(name) for name in ("unit", "size") if name in given})
    given["title"] = click.format_filename(source.resolve().name)
    if out is None:
        from ..viewing.plot import plot

        plot(subject, show=True, **given)
    else:
        from ..viewing.save_plot import save_plot

        save_plot(subject, out, overwrite=overwrite, **given)
