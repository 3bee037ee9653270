"""Write docs/reference.md from the docstrings. `make pages` runs this."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import MISSING, fields, is_dataclass
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any

import bnm_bempp as bnm
from bnm_bempp.mesh.faults import Fault
from bnm_bempp.physics.band_levels import BandLevels
from bnm_bempp.physics.conditions import Condition
from bnm_bempp.physics.identity import Identified
from bnm_bempp.physics.sources import Source
from bnm_bempp.plugin.factors import Factors, Info
from bnm_bempp.studies.directivity.radiator import Polar
from bnm_bempp.studies.directivity.spinorama import Spinorama
from bnm_bempp.studies.hrtf import Hrtf
from bnm_bempp.studies.loudspeaker.speaker import Loudspeaker
from bnm_bempp.studies.modes import Mode, Modes
from bnm_bempp.studies.radiation import Radiation
from bnm_bempp.studies.sweep import Sweep
from bnm_bempp.studies.transmission import TransmissionLoss

PAGE = Path(__file__).with_name("reference.md")
OPENING = """\
# Reference

<!-- Written by `make pages` from the docstrings. Edit those, and not this page. -->

`bnm` is the package, after `import bnm_bempp as bnm`. A class without that prefix is only ever returned.
The modules that define these names are private. Units and signs are in [Conventions](conventions.md).
"""
_OF_STUDIES = Hrtf, Loudspeaker, Mode, Modes, Polar, Radiation, Spinorama, Sweep, TransmissionLoss
RETURNED = {kind.__name__: kind for kind in (BandLevels, Factors, Fault, Info, *_OF_STUDIES)}
TOPICS = {
    "Meshes": "load_mesh Mesh Fault merge",
    "Shapes": " ".join(f"shapes.{name}" for name in bnm.shapes.__all__),
    "Problems": "Helmholtz Laplace HalfSpace",
    "Sources": "PlaneWave PointSource PistonSource BowlSource IncidentField",
    "Conditions": "Rigid Soft Velocity Piston Impedance Dirichlet Neumann Fluid Screen Table",
    "Walls and materials": "Absorption Porous PorousFluid TransferImpedance BoundaryLayer",
    "Solving": "solve Solution limits",
    "Many solves": "sweep Sweep backscatter modes Modes Mode hrtf load_hrtf Hrtf",
    "Vibration and noise": (
        "Vibration load_vibration radiation Radiation band_levels BandLevels "
        "transmission_loss TransmissionLoss"
    ),
    "Loudspeakers": "loudspeaker Driver Box Port PassiveRadiator Loudspeaker Polar Spinorama",
    "In a bempp-cl script": "enable disable lstsq Info factor Factors apply potential far_field",
    "Files and pictures": "load_solution load_points load_table plot save_plot",
    "Errors": "BnmError BnmWarning",
}
INTERNAL = {
    "HalfSpace": "plane",
    "Loudspeaker": (
        "mean_square coil_impedances surroundings orbit_values orbit_and_axis driver_index share_of problem"
    ),
    "Vibration": "at check_place",
    "Porous": "impedance",
    "Table": "is_polar",
}
LISTS = {"Args": "Arguments", "Keyword Args": "Keywords", "Attributes": "Attributes", "Raises": "Raises"}
SECTION = re.compile(rf"^({'|'.join(LISTS)}|Returns):\n((?: {{4}}.*\n?)+)", re.MULTILINE)
ITEM = re.compile(r"^ {4}([\w*]+)(?: \(.*?\))?: (.*(?:\n {8}.*)*)", re.MULTILINE)
WIDTH = 88  # Of a signature, so that it needs no scrolling.


def label(name: str) -> str:
    return name if name in RETURNED else f"bnm.{name}"


def link(name: str) -> str:
    return f"[`{name}`](#{label(name).replace('.', '').lower()})"


def escaped(text: str) -> str:
    """Outside code, the characters that Markdown would take for emphasis or a tag stay as they are."""
    parts = re.split(r"(`[^`]*`|^    .*)", text, flags=re.MULTILINE)
    parts[::2] = [re.sub(r"<(?=\w)", "&lt;", part.replace("*", r"\*")) for part in parts[::2]]
    return "".join(parts)


def signature(name: str, thing: Any) -> str:
    """The call with its defaults. The types are left to the words below it."""
    made = {
        field.name: field.default_factory()
        for field in (fields(thing) if is_dataclass(thing) else ())
        if field.default_factory is not MISSING
    }
    bare = [
        parameter.replace(annotation=parameter.empty, default=made.get(parameter.name, parameter.default))
        for parameter in inspect.signature(thing).parameters.values()
        if parameter.name != "self"
    ]
    pieces = re.split(r"(?<=,) (?=[*a-z])", str(inspect.Signature(bare)).replace("'", '"'))
    lines = [name + pieces[0]]
    for piece in pieces[1:]:
        if len(f"{lines[-1]} {piece}") > WIDTH:
            lines.append("   ")
        lines[-1] += f" {piece}"
    return "\n".join(["```text", *lines, "```"])


def one_line(text: str) -> str:
    return escaped(" ".join(text.split()))


def with_links(text: str, function: Any) -> str:
    """What is said of a result, with links to the classes here that it is or holds."""
    annotated = re.findall(r"\w+", str(function.__annotations__["return"]))
    for name in dict.fromkeys(name for name in annotated if name in {*RETURNED, "Mesh", "Solution", "Table"}):
        text = (
            text.replace(f"`{name}`", link(name), 1) if f"`{name}`" in text else f"{text} See {link(name)}."
        )
    return text


def paragraphs(thing: Any) -> Iterator[str]:
    """A docstring in Google's style, as Markdown."""
    opening, *sections = SECTION.split(inspect.getdoc(thing) or "")
    yield escaped(opening.strip())
    for heading, body, after in zip(sections[::3], sections[1::3], sections[2::3], strict=True):
        if heading == "Returns":
            yield f"**Returns:** {with_links(one_line(body), thing)}"
        else:
            yield f"**{LISTS[heading]}**"
            yield "\n".join(f"- `{name}`: {one_line(text)}" for name, text in ITEM.findall(body))
        if after.strip():
            yield escaped(after.strip())


def internal_members(kind: type) -> set[str]:
    """Those that only other folders of the package use, or that stand under `Solution`."""
    bases = (base for base in (Condition, Source, Identified, bnm.Solution) if base in kind.__mro__[1:])
    inherited = [name for base in bases for name in dir(base)]
    return {*inherited, *INTERNAL.get(kind.__name__, "").split()}


def members(kind: type) -> dict[str, Any]:
    """The public methods and properties that the package gives a class, in the order of the source."""
    own = [base for base in kind.__mro__ if base.__module__.startswith(bnm.__name__)]
    names = [name for base in own for name in vars(base) if not name.startswith("_")]
    found = {name: getattr(kind, name) for name in names if name not in internal_members(kind)}
    return {
        name: each
        for name, each in found.items()
        if inspect.isroutine(each) or isinstance(each, property | cached_property)
    }


def entry(name: str) -> Iterator[str]:
    thing = RETURNED.get(name) or attrgetter(name)(bnm)
    yield f"### `{label(name)}`"
    if name not in (*RETURNED, "Solution", "BnmError", "BnmWarning"):  # Users do not make these.
        yield signature(label(name), thing)
    yield from paragraphs(thing)
    for member, each in members(thing).items() if inspect.isclass(thing) else ():
        yield f"#### `{name}.{member}`"
        if not isinstance(each, property | cached_property):
            yield signature(member, each)
        yield from paragraphs(each)


def reference() -> str:
    rows = [f"| {topic} | {', '.join(map(link, names.split()))} |" for topic, names in TOPICS.items()]
    parts = [OPENING.rstrip(), "\n".join(["| Topic | Names |", "|---|---|", *rows])]
    for topic, names in TOPICS.items():
        parts += [f"## {topic}", *(part for name in names.split() for part in entry(name))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
