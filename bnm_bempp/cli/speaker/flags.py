"""`bnm speaker`: its flags. The work is in `run`."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

from ..._base.loading import quick_imports
from ..solve.flags import shared_options

_PATH = click.Path(path_type=Path)


@click.command("speaker")
@click.argument("model", type=_PATH)
@click.argument("drivers", type=_PATH)
@shared_options("out", "overwrite", "quiet", "tol", "threads", "memory", "no_interpolate", "scheduler")
@shared_options("accuracy", "as_meshed", "no_smooth", "run_script", "time_limit")
@click.option(
    "--compare", type=_PATH, metavar="FOLDER", help="Lay this earlier run over the report's curves."
)
def command(**flags: Any) -> None:
    """Simulate a loudspeaker, and write FRD and ZMA files, its spinorama, pictures and a report.

    \b
      bnm speaker cabinet.step drivers.toml --out run/

    MODEL is a CAD or mesh file. DRIVERS is a TOML file such as:

    \b
      band = ["20 Hz", "5 kHz"]
      axis = "z"
      [drivers.woofer]
      faces = [9, 11]   # Names, or the numbers that `bnm check` shows.
      re = "5.6 ohm"
      le = "0.5 mH"
      bl = "6.5 T m"
      mmd = "12 g"
      cms = "1.1 mm/N"
      rms = "0.9 kg/s"
      back_volume = "9 L"

    Further tables describe boxes, ports, passive_radiators, linings and stuffing.

    A job that was stopped resumes when the command is given again. Other values of drivers, filters, boxes,
    ports or radiators need no new solve. The exit status is 0 if all is solved to --tol and --accuracy, 1 if
    results were written but some missed them or failed, and 2 for bad input.
    """
    with quick_imports():
        from ..._base.resources import limits
        from .run import run

    with limits(threads=flags["threads"], memory_gb=flags["memory"]):
        converged = run(SimpleNamespace(**flags))
    if not converged:
        raise click.exceptions.Exit(1)
