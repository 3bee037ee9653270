"""`bnm hrtf`: its flags. The work is in `hrtf_run`."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

from .._base.loading import quick_imports
from .solve.flags import shared_options


@click.command("hrtf")
@click.argument("file", type=click.Path(path_type=Path))
@shared_options("out", "unit")
@click.option("--left-ear", metavar="X,Y,Z|PATCH", help="The entrance of the listener's left ear canal.")
@click.option("--right-ear", metavar="X,Y,Z|PATCH", help="The entrance of the right ear canal.")
@click.option(
    "--nose",
    metavar="X,Y,Z",
    help="The point of the nose that is to be straight ahead of the ears. With it, the head is aligned.",
)
@click.option(
    "--directions",
    multiple=True,
    metavar="DIRECTIONS",
    help="Those of the sources: X,Y,Z, or xy, yz, zx or sphere[:DEGREES]. A file (CSV, SOFA or Nodes.txt) "
    "holds their positions. May be repeated.  [default: sphere:5]",
)
@click.option("--distance", type=float, metavar="METRES", help="That of the sources.  [default: 1.2]")
@click.option(
    "--rate",
    type=float,
    default=48000,
    metavar="HZ",
    show_default=True,
    help="The sampling rate of the impulse responses, such as 44100.",
)
@click.option("--diffuse-field", is_flag=True, help="Equalise each ear for the diffuse field.")
@click.option(
    "--highest", type=float, metavar="HZ", help="Solve in steps of 150 Hz up to here.  [default: 20000]"
)
@shared_options(
    "frequency", "points_unit", "fill_holes", "drop_strays", "no_smooth", "sound_speed", "density"
)
@click.option("--no-picture", is_flag=True, help="Do not draw hrtf.png and head.png.")
@shared_options("overwrite", "quiet", "tol", "accuracy", "as_meshed", "threads", "memory")
@shared_options("no_interpolate", "scheduler")
def command(**flags: Any) -> None:
    """Compute the HRTFs of a scanned head, and write SOFA files and pictures.

    \b
      bnm hrtf aligned.ply --unit mm --out run/
      bnm hrtf scan.ply --unit mm --left-ear 12,80,3 --right-ear 9,-52,-8 --nose 131,20,5 --out run/

    An aligned head has the y axis through its ear canals, x ahead and z up, and its ears are found. Any other
    needs the three landmarks, as points of the scan in metres or in its own unit.

    A run that was stopped resumes when the command is given again. Other --directions, --distance, --rate or
    --diffuse-field need no new solve. The exit status is 0 if all is solved to --tol and --accuracy, 1 if
    results were written but some missed them or failed, and 2 for bad input.
    """
    with quick_imports():
        from .._base.resources import limits
        from .hrtf_run import run

    with limits(threads=flags["threads"], memory_gb=flags["memory"]):
        converged = run(SimpleNamespace(**flags))
    if not converged:
        raise click.exceptions.Exit(1)
