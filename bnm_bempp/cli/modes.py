"""`bnm modes`: the resonances of a mesh or CAD file in a band, as a table, files and a picture."""

from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click

from .._base.errors import BnmError, warn
from .._base.loading import quick_imports
from .solve import flags as solve_flags

if TYPE_CHECKING:
    from ..studies.modes import Modes

_SHARED = (
    *("unit", "size", "order", "symmetry", "open_planes", "fill_holes", "drop_strays", "inner_faces"),
    *("no_smooth", "number_faces", "dim", "run_script", "time_limit"),
    *("half_space", "sound_speed", "density", "attenuation"),
    *("rigid", "soft", "impedance", "absorption", "boundary_layer", "porous", "fluid", "porous_fluid"),
    *("transfer_impedance", "screen", "screen_back"),
    *("as_meshed", "threads", "memory", "no_picture", "overwrite", "quiet"),
)
_TABLE = "modes.csv"
_T60_NEPERS = 6.908  # 60 dB.


def _band(context: click.Context, flag: click.Parameter, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":") if ":" in text else ("0", text))
    except ValueError:
        raise click.BadParameter(f"{text!r} is no band; give LOW:HIGH in hertz, as 20:200.") from None
    if not 0 <= low < high < float("inf"):
        raise click.BadParameter(f"{text!r} does not rise from 0 Hz or more; give LOW:HIGH, as 20:200.")
    return low, high


def _columns(found: "Modes") -> dict[str, Any]:
    return {
        "mode": range(1, len(found) + 1),
        "frequency_hz": [own.frequency for own in found],
        "decay_rate_per_s": [own.decay_rate for own in found],
        "q": [own.quality for own in found],
        "t60_s": [_T60_NEPERS / own.decay_rate if own.decay_rate else float("inf") for own in found],
        "frequency_error": [own.mesh_error for own in found],
    }


def _printed(found: "Modes") -> str:
    lines = [f"{'mode':>4} {'Hz':>10} {'decay, 1/s':>11} {'Q':>8} {'T60, s':>8}"]
    for number, frequency, decay, quality, seconds, _ in zip(*_columns(found).values(), strict=True):
        lines.append(f"{number:4d} {frequency:10.5g} {decay:11.3g} {quality:8.3g} {seconds:8.3g}")
    return "\n".join(lines) if found else "There is no mode in this band."


def _found(flags: SimpleNamespace) -> "Modes":
    from ..studies.modes import DEFAULT_ACCURACY, modes
    from .solve.problem import problem_from

    if flags.as_meshed and flags.accuracy is not None:
        raise BnmError("--as-meshed and --accuracy do not go together; leave one out.")
    problem = problem_from(flags, [flags.band[1]], None)[0]
    accuracy = None if flags.as_meshed else flags.accuracy or DEFAULT_ACCURACY
    return modes(problem, flags.band, accuracy=accuracy, progress=not flags.quiet)  # type: ignore[arg-type]


def _run(flags: SimpleNamespace) -> "Modes":
    from .._base.files import WriteError
    from ..export.tables import Tables
    from ..storage.run_folder import PICTURE
    from ..studies.saved_modes import save_modes
    from ..studies.store import open_store
    from .solve.problem import table_files

    if flags.out is None:
        click.echo(_printed(found := _found(flags)))
        return found
    with open_store(flags.out, flags.overwrite, not flags.quiet) as store:
        store.require_room_for([_TABLE, PICTURE], [flags.file, *table_files(flags)])
        store.claim(None)
        click.echo(_printed(found := _found(flags)))
        with store.new_files() as folder, Tables(folder) as tables:
            tables.add(_TABLE, None, _columns(found))
            save_modes(found, folder)
        if found and not flags.no_picture:
            with store.new_files(keep=True) as folder:
                try:
                    from ..viewing.save_plot import save_plot

                    save_plot(found, folder / PICTURE)
                except WriteError:
                    raise
                except Exception as error:  # Whatever the graphics libraries raise, the modes are found.
                    warn(f"The results are saved, but there is no picture. {error}")
    return found


@click.command("modes")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--band", required=True, metavar="[LOW:]HIGH", callback=_band, help="Where to search, in hertz."
)
@click.option(
    "--side",
    type=click.Choice(["exterior", "interior"]),
    default="exterior",
    show_default=True,
    help="Where the sound is: interior for a room, exterior for an open resonator or a body's cavities.",
)
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FOLDER", help="Write the modes to this folder."
)
@click.option(
    "--accuracy", type=float, help="Refine for this relative error in the frequencies. [default: 0.001]"
)
@solve_flags.shared_options(*_SHARED)
def command(**given: Any) -> None:
    """Find the resonances of a room, a cavity or an open resonator: their frequencies, decay and shapes.

    \b
      bnm modes room.step --side interior --band 20:150 --absorption ceiling=0.4 --out modes/
      bnm view modes/

    The exit status is 0 if all meet --accuracy, 1 if some miss it, and 2 for bad input.
    """
    with quick_imports():
        from .._base.resources import limits

    if click.get_current_context().get_parameter_source("order") is click.core.ParameterSource.DEFAULT:
        given["order"] = None
    # The problem is read as `bnm solve` reads it, without the flags that only that has.
    absent = {own.name: () if own.multiple else None for own in solve_flags.command.params}
    with limits(threads=given["threads"], memory_gb=given["memory"]):
        found = _run(SimpleNamespace(**absent | given))
    if not all(own.converged for own in found):
        raise click.exceptions.Exit(1)
