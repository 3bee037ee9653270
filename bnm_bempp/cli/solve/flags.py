"""`bnm solve`: its flags. The work is in `run`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

from ..._base.loading import quick_imports
from ..flags import size_option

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
        size_option("[default for CAD: as its shape asks]"),
        _option(
            "--order",
            type=int,
            default=1,
            help="Polynomial order of the triangles on CAD: 1 is flat. [default: 1 with --size, else 2]",
        ),
        _option(
            "--symmetry",
            default="",
            metavar="PLANES",
            help="Mirror the mesh in these planes: xy is x=0 and y=0.",
        ),
        _option(
            "--open-planes", default="", metavar="PLANES", help="Drop the faces that lie in these planes."
        ),
        _number("--fill-holes", metavar="METRES", help="Fill holes up to this width."),
        _flag("--drop-strays", help="Drop stray shells: small pieces apart from the body."),
        _flag(
            "--inner-faces",
            help="Keep the faces between the solids of a model, such as those between two fluids.",
        ),
        _flag("--no-smooth", help="Take flat facets for the true shape, and do not bend them."),
        _flag("--number-faces", help="Number every face of a CAD file, those with names too."),
        _option(
            "--dim",
            type=click.IntRange(2, 3),
            help="Take faces at one z as a 2D domain, or as a sheet in 3D.",
        ),
        _flag("--run-script", help="Allow a Gmsh .geo script to run."),
        _number("--time-limit", default=120.0, metavar="SECONDS", help="Stop meshing after this time."),
    ],
    "Problem": [
        _many(
            "--frequency",
            metavar="HZ",
            help="The frequencies to solve: 1000, a list 100,200, or FIRST:LAST:COUNT[:log].",
        ),
        _flag("--laplace", help="Solve for a potential, in place of sound."),
        _option(
            "--side",
            type=click.Choice(["exterior", "interior"]),
            help="The side of the boundary on which to solve. [default: exterior; interior with --laplace]",
        ),
        _many(
            "--half-space",
            metavar="AXIS=METRES[,soft]",
            help="Keep the fluid above an infinite plane, such as a floor or a baffle: z=-0.4. It is rigid "
            "unless soft is added. Repeat it for an edge or a corner.",
        ),
        _option(
            "--sound-speed",
            metavar="M/S",
            help="Speed of sound in the fluid: a number or a table. [default: 343]",
        ),
        _option("--density", metavar="KG/M^3", help="Density of the fluid, likewise. [default: 1.21]"),
        _option(
            "--attenuation",
            metavar="NP/M",
            help="Decay of the amplitude in the fluid, in nepers per metre. [default: 0]",
        ),
        _many(
            "--plane-wave",
            metavar="X,Y,Z[=PA]",
            help="Add a plane wave along this direction, of peak amplitude PA (1 if left out).",
        ),
        _many(
            "--point-source",
            metavar="X,Y,Z[=A]",
            help="Add a monopole at this point, in metres, or at each point of a file. Its field is "
            "A exp(ikr) / (4 pi r).",
        ),
        _many(
            "--piston-source",
            metavar="X,Y,Z:X,Y,Z:RADIUS[,HOLE][=PA]",
            help="Add the beam of a piston with this centre, direction and radius. PA is rho c v.",
        ),
        _many(
            "--bowl-source",
            metavar="X,Y,Z:X,Y,Z:RADIUS,FOCUS[,HOLE][=PA]",
            help="Add the beam of a bowl with this apex, direction, radius and focal length.",
        ),
    ],
    "Conditions (without PATCH, for all other faces; the default is rigid)": [
        _patches("--rigid", help="Make the patch sound-hard: no normal velocity."),
        _patches("--soft", help="Make the patch sound-soft: zero pressure."),
        _many(
            "--velocity",
            metavar="[PATCH=]VALUE",
            help="Set the normal velocity into the fluid, in m/s (peak): 1, 1-2j or v.csv.",
        ),
        _many("--impedance", metavar="[PATCH=]VALUE", help="Set the specific acoustic impedance, in Pa s/m."),
        _many(
            "--absorption",
            metavar="[PATCH=]VALUE",
            help="Set the absorption coefficient at random incidence.",
        ),
        _patches(
            "--boundary-layer",
            metavar="[PATCH][=VISCOSITY,PRANDTL,GAMMA]",
            help="Give a rigid wall its viscous and thermal losses. [default: air's]",
        ),
        _many(
            "--porous",
            metavar="[PATCH=]SIGMA,METRES",
            help="Line the patch with a porous layer: flow resistivity in Pa s/m^2, and thickness.",
        ),
        _many(
            "--dirichlet",
            metavar="[PATCH=]VALUE",
            help="Set the field: the pressure in Pa, or the potential.",
        ),
        _many(
            "--neumann",
            metavar="[PATCH=]VALUE",
            help="Set the field's derivative along the normal out of the body, in its unit per metre.",
        ),
        _many(
            "--fluid",
            metavar="[PATCH=]C,RHO[,NP/M]",
            help="Fill the body with a fluid: sound speed in m/s, density in kg/m^3, and attenuation. "
            "Fluids may hold other fluids and solids.",
        ),
        _many(
            "--porous-fluid",
            metavar="[PATCH=]SIGMA",
            help="Fill the body with a fibrous absorber of this flow resistivity, in Pa s/m^2.",
        ),
        _many(
            "--transfer-impedance",
            metavar="[PATCH=]VALUE",
            help="Make the patch a cloth or a perforate with this impedance across it, in Pa s/m.",
        ),
        _patches(
            "--screen", help="Treat the patch as an open, thin surface, with its condition on both sides."
        ),
        _many(
            "--screen-back",
            metavar="[PATCH=]KIND[:VALUE]",
            help="Give a screen another condition on the side that its normals leave: rigid, soft, "
            "impedance:400 or porous:10000,0.05.",
        ),
    ],
    "Vibration (a result file: OP2, FRD, UFF, VTU or XDMF)": [
        _many(
            "--vibration",
            metavar="[PATCH=]FILE",
            help="Drive the patch by a structure's response. Modes give their radiation efficiencies.",
        ),
        _option(
            "--vibration-unit", metavar="UNIT", help="Unit of length in that file. [default: its own, else m]"
        ),
        _option("--vibration-case", metavar="NAME", help="Its subcase, step or array, if it has several."),
        _option(
            "--vibration-quantity",
            type=click.Choice(["displacement", "velocity", "acceleration"]),
            help="What it holds, if it does not say.",
        ),
        _option("--vibration-frequencies", metavar="HZ", help="Those of its results, if it does not say."),
        _flag("--vibration-modes", help="Read its mode shapes, and not its response."),
        _number("--vibration-gap", metavar="METRES", help="Let the mesh lie this far from the structure."),
    ],
    "Results (DIRECTIONS: X,Y,Z, a file, or xy, yz, zx or sphere[:DEGREES])": [
        _option(
            "--out", type=_PATH, required=True, metavar="FOLDER", help="Write the results to this folder."
        ),
        _option(
            "--points",
            type=_PATH,
            metavar="FILE",
            help="Write the field at these points, to --tol.",
        ),
        _option(
            "--points-unit",
            metavar="UNIT",
            help="Unit of a file of points. [default: its header's, else m if the mesh is in m]",
        ),
        _flag(
            "--vectors", help="Add the particle velocity and the intensity there, or a potential's gradient."
        ),
        _many(
            "--far-field",
            metavar="DIRECTIONS",
            help="Write the far field in these directions. [default: the rings xy, yz and zx]",
        ),
        _number(
            "--reference-pressure",
            metavar="PA",
            help="The rms pressure of 0 dB. [default: 20e-6 in a gas, 1e-6 in a liquid]",
        ),
        _option(
            "--bands",
            type=click.IntRange(1, 48),
            metavar="N",
            help="Write the sound power and the levels in N bands an octave. [default with --vibration: 3]",
        ),
        _flag("--contributions", help="Write each patch's share of the pressure at --points."),
        _option(
            "--impulse-response",
            type=click.IntRange(1, 10**8),
            metavar="[RATE]",
            is_flag=False,
            flag_value=48000,
            help="Write a WAV file for each of --points, from evenly spaced frequencies. [default: 48000]",
        ),
        _option("--inlet", metavar="PATCH", help="Write the transmission loss of a duct, from this patch..."),
        _option("--outlet", metavar="PATCH", help="...to this one."),
        _many(
            "--backscatter", metavar="DIRECTIONS", help="Write the echo of a plane wave along each direction."
        ),
        _many(
            "--hrtf",
            metavar="DIRECTIONS",
            help="Write HRTFs for sources in these directions, as SOFA. A file (CSV, SOFA or Nodes.txt) "
            "holds their positions.",
        ),
        _number("--distance", metavar="METRES", help="Distance of the HRTF's sources. [default: 1.2]"),
        _option(
            "--left-ear",
            metavar="PATCH|X,Y,Z",
            help="The left ear for --hrtf: a patch, or a point in metres.",
        ),
        _option(
            "--right-ear",
            metavar="PATCH|X,Y,Z",
            help="The right ear for --hrtf: a patch, or a point in metres.",
        ),
        _option(
            "--right-mesh",
            type=_PATH,
            metavar="FILE",
            help="A mesh graded for the right ear, for --hrtf. The first file is then the left ear's.",
        ),
        _flag("--no-picture", help="Do not draw picture.png."),
        _flag("--resume", help="Let a finished sweep write other tables from its saved solutions."),
        _flag("--overwrite", help="Replace the results in the folder. Files of your own stay."),
        _flag("--quiet", help="Show no progress."),
    ],
    "Solver": [
        _number(
            "--tol", default=1e-2, help="Solve to this relative error against the full solution on the mesh."
        ),
        _number("--accuracy", help="Refine the mesh for this relative error in the field. [default: 0.02]"),
        _flag("--as-meshed", help="Solve on the mesh as it is, whatever its error."),
        _flag("--mesh-error", help="Measure the mesh's error by a second solve, even where it suffices."),
        _integer("--seed", default=0, help="Seed of the random neurons."),
        _integer("--neurons", help="Use the published method, with this many neurons."),
        _option(
            "--activation", metavar="cos|tanh", help="Activation function of the neurons. [default: cos]"
        ),
        _integer("--max-neurons", help="Add no more neurons than this."),
        _option(
            "--assembler",
            type=click.Choice(["tuned", "bempp"]),
            help="Assemble with this package's tuned kernels, or with bempp-cl. [default: tuned]",
        ),
        _integer("--threads", help="Use at most this many threads. [default: every core]"),
        _number(
            "--memory", metavar="GB", help="Refuse a job that needs more memory. [default: what is free]"
        ),
        _flag("--no-interpolate", help="Solve every frequency of a sweep, and interpolate none."),
        _option("--scheduler", metavar="ADDRESS", help="Solve the frequencies on this Dask cluster."),
    ],
}


class _InSections(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = iter([own.get_help_record(ctx) for own in self.params if isinstance(own, click.Option)])
        for title, options in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([record for _ in options if (record := next(records))])


def _with_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in reversed([option for options in _SECTIONS.values() for option in options]):
        function = option(function)
    return function


@click.command("solve", cls=_InSections)
@click.argument("file", type=_PATH)
@_with_options
def command(**flags: Any) -> None:
    """Solve on a mesh or CAD file, at one frequency or many, and write the results to a folder.

    \b
      bnm solve head.ply --unit mm --frequency 4000 --plane-wave 1,2,2 --out run/
      bnm solve speaker.step --frequency 100:8000:80 --velocity woofer=1 --out run/
      bnm solve housing.step --vibration housing.op2 --vibration-unit mm --points mics.csv --out run/

    A sweep that was stopped resumes when the command is given again. The exit status is 0 if all is solved
    to --tol, 1 if results were written but some missed it or failed, and 2 for bad input.
    """
    with quick_imports():
        from ..._base.resources import limits
        from .run import run

    if click.get_current_context().get_parameter_source("order") is click.core.ParameterSource.DEFAULT:
        flags["order"] = None
    with limits(threads=flags["threads"], memory_gb=flags["memory"]):
        converged = run(SimpleNamespace(**flags))
    if not converged:
        raise click.exceptions.Exit(1)


def shared_options(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A decorator that gives another command these flags of `bnm solve`."""
    numbered = [own.name for own in command.params if isinstance(own, click.Option)]
    options = dict(zip(numbered, (own for section in _SECTIONS.values() for own in section), strict=True))

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        for name in reversed(names):
            function = options[name](function)
        return function

    return decorate
