"""`bnm solve`: its flags. The work is in `solving`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

_PATH = click.Path(path_type=Path)
_option = click.option
_flag = partial(click.option, is_flag=True)
_many = partial(click.option, multiple=True)
_patches = partial(_many, metavar="[PATCH]", is_flag=False, flag_value="")
_number = partial(click.option, type=float, show_default=True)
_integer = partial(click.option, type=int, show_default=True)

_SECTIONS: dict[str, list[Callable[..., Any]]] = {
    "Mesh": [
        _option("--unit", help="Unit of the file: m, cm, mm, in... [default: a CAD file's own, else m]"),
        _number(
            "--size", metavar="METRES", help="Edge length. [default for CAD: from the highest frequency]"
        ),
        _integer("--order", default=1, help="Order of the triangles on CAD."),
        _option("--symmetry", default="", metavar="PLANES", help="Mirror the mesh: xy is x=0 and y=0."),
        _option(
            "--open-planes", default="", metavar="PLANES", help="Drop the faces that lie in these planes."
        ),
        _number("--fill-holes", metavar="METRES", help="Fill holes up to this width."),
        _flag("--drop-strays", help="Drop stray shells."),
        _flag("--run-script", help="Allow a Gmsh .geo script to run."),
        _number("--time-limit", default=120.0, metavar="SECONDS", help="For meshing."),
    ],
    "Problem": [
        _many("--frequency", metavar="HZ", help="1000, a list 100,200, or FIRST:LAST:COUNT[:log]."),
        _flag("--laplace", help="Solve for a potential, in place of sound."),
        _option(
            "--side",
            type=click.Choice(["exterior", "interior"]),
            help="Where the field is. [default: exterior; interior with --laplace]",
        ),
        _number("--sound-speed", metavar="M/S", help="[default: 343]"),
        _number("--density", metavar="KG/M^3", help="[default: 1.21]"),
        _number("--attenuation", metavar="NP/M", help="Of the amplitude. [default: 0]"),
        _many("--plane-wave", metavar="X,Y,Z[=PA]", help="A wave that travels along this direction."),
        _many("--point-source", metavar="X,Y,Z[=A]", help="In metres. Its field is A exp(ikr) / (4 pi r)."),
    ],
    "Conditions (without PATCH, for all other faces; the default is rigid)": [
        _patches("--rigid", help="Sound-hard."),
        _patches("--soft", help="Pressure release."),
        _many("--velocity", metavar="[PATCH=]VALUE", help="Into the fluid, in m/s (peak): 1, 1-2j or v.csv."),
        _many("--impedance", metavar="[PATCH=]VALUE", help="In Pa s/m."),
        _many("--dirichlet", metavar="[PATCH=]VALUE", help="The field."),
        _many("--neumann", metavar="[PATCH=]VALUE", help="Its derivative along the normal out of the body."),
        _many("--fluid", metavar="[PATCH=]C,RHO[,NP/M]", help="A body of another fluid."),
        _patches("--screen", help="An open, thin surface, with its condition on both sides."),
    ],
    "Results (DIRECTIONS: X,Y,Z, a file, or xy, yz, zx or sphere[:DEGREES])": [
        _option("--out", type=_PATH, required=True, metavar="FOLDER", help="Where the results go."),
        _option("--points", type=_PATH, metavar="FILE", help="Write the field at these points."),
        _option("--points-unit", metavar="UNIT", help="Of a file of points. [default: its header's, else m]"),
        _many("--far-field", metavar="DIRECTIONS", help="[default: the rings xy, yz and zx]"),
        _number("--reference-pressure", default=20e-6, metavar="PA", help="Of levels: 1e-6 in water."),
        _many("--backscatter", metavar="DIRECTIONS", help="Write the echo of a plane wave along each."),
        _many("--hrtf", metavar="DIRECTIONS", help="Write HRTFs as SOFA. A file holds positions."),
        _number("--distance", metavar="METRES", help="Of the HRTF's sources. [default: 1.2]"),
        _option("--left-ear", metavar="PATCH|X,Y,Z", help="For --hrtf; a point is in metres."),
        _option("--right-ear", metavar="PATCH|X,Y,Z", help="Likewise."),
        _flag("--no-picture", help="Do not draw picture.png."),
        _flag("--resume", help="Let a sweep that has ended write other tables from its saved solutions."),
        _flag("--overwrite", help="Replace the results in the folder."),
        _flag("--quiet", help="Show no progress."),
    ],
    "Solver": [
        _number("--tol", default=1e-2, help="Relative error against the full solution on the mesh."),
        _flag("--mesh-error", help="Estimate the mesh's own error too."),
        _number("--accuracy", help="Choose the size and order of a CAD mesh for this relative error."),
        _integer("--seed", default=0, help="Of the random neurons."),
        _integer("--neurons", help="The published method, with this many neurons."),
        _option("--activation", metavar="cos|tanh", help="[default: cos]"),
        _integer("--max-neurons", help="Stop growing here."),
        _option("--assembler", type=click.Choice(["tuned", "bempp"]), help="[default: tuned]"),
        _integer("--threads", help="[default: every core]"),
        _number("--memory", metavar="GB", help="Refuse a job that needs more. [default: what is free]"),
        _option("--scheduler", metavar="ADDRESS", help="Solve the frequencies on this Dask cluster."),
    ],
}


class _InSections(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = iter([own.get_help_record(ctx) for own in self.params if isinstance(own, click.Option)])
        for title, options in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([record for _ in options if (record := next(records))])


def _with_flags(function: Callable[..., None]) -> Callable[..., None]:
    for option in reversed([option for options in _SECTIONS.values() for option in options]):
        function = option(function)
    return function


@click.command("solve", cls=_InSections)
@click.argument("file", type=_PATH)
@_with_flags
def command(**flags: Any) -> None:
    """Solve on a mesh or CAD file, at one frequency or many, and write the results to a folder.

    \b
      bnm solve head.ply --unit mm --frequency 4000 --plane-wave 1,2,2 --out run/
      bnm solve speaker.step --frequency 100:8000:80 --velocity woofer=1 --out run/

    A sweep that was stopped resumes when the command is given again. The exit status is 0 if all is solved
    to --tol, 1 if results were written but some missed it or failed, and 2 for a refusal.
    """
    from ..._base.resources import limits
    from .run import run

    with limits(threads=flags["threads"], memory_gb=flags["memory"]):
        if not run(SimpleNamespace(**flags)):
            raise click.exceptions.Exit(1)
