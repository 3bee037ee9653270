"""What the commands share about flags: how a message spells Python's arguments, and the flag --size."""

from collections.abc import Callable
from typing import Any

import click

from .._base.errors import Argument, Message

# The flag of any other argument is its own name, with hyphens.
_FLAGS = {
    "memory_gb": "--memory",
    "HalfSpace": "--half-space",
    "PlaneWave": "--plane-wave",
    "PointSource": "--point-source",
    "PistonSource": "--piston-source",
    "BowlSource": "--bowl-source",
    "BoundaryLayer": "--boundary-layer",
    "TransferImpedance": "--transfer-impedance",
    "PorousFluid": "--porous-fluid",
    "gap": "--vibration-gap",
    "rate": "--impulse-response",
}
# `bnm speaker` takes these arguments from its drivers' file.
_FILE_KEYS = ("unit", "size", "symmetry", "axis", "up", "origin", "distance", "sound_speed", "density")
_PUNCTUATION = str.maketrans("", "", " \"'()")  # A flag's value has none of Python's.


def _flag_of(name: str) -> str:
    return _FLAGS.get(name, "--" + name.lower().replace("_", "-"))


def _as_typed(named: Argument, flags: set[str]) -> str | None:
    """What to type in a command with these `flags` for an argument, or None if nothing would do."""
    flag = _flag_of(named.name)
    if named == ("accuracy", "None"):
        return "--as-meshed"
    if named.value == "False":
        opposite = "--no-" + flag.removeprefix("--")
        return opposite if opposite in flags else None
    if flag not in flags or named.value == "None":
        return None
    if named.value in ("", "True"):
        return flag
    if named.name == "half_space":  # Its value is HalfSpace("y"), or HalfSpace("y", at=0.5).
        axis, _, height = named.value.removeprefix("HalfSpace").translate(_PUNCTUATION).partition(",at=")
        return f"{flag} {axis}={height or 0}"
    return f"{flag} {named.value.translate(_PUNCTUATION)}"


def _as_key(named: Argument) -> str:
    value = '"far"' if named == ("distance", "None") else named.value.replace("(", "[").replace(")", "]")
    return f"{named.name} = {value} in the drivers' file" if value else named.name


def with_flags(message: str, command: click.Command) -> str:
    """`message`, with the command's flags in place of the arguments that `errors.argument` has marked."""
    flags = {flag for own in command.params for flag in (*own.opts, *own.secondary_opts)}
    classes: dict[str, str] = {}

    def spell(named: Argument) -> str:
        if command.name == "speaker" and named.name in _FILE_KEYS:
            return _as_key(named)
        typed = _as_typed(named, flags)
        if typed and named.name[0].isupper():  # A class is a noun in its sentence, so it stays.
            classes[named.name] = typed
            return named.name
        return typed or str(named)

    text = Message(message).spelt(spell)
    pairs = [f"{name} is {flag}" for name, flag in classes.items()]
    return f"{text} In this command, {', '.join(pairs)}." if pairs else text


def _parse_sizes(
    context: click.Context, flag: click.Parameter, texts: tuple[str, ...]
) -> float | dict[str | None, float] | None:
    """The `size` of `load_mesh`. Of two lengths for the same faces, the last counts."""
    sizes: dict[str | None, float] = {}
    for text in texts:
        patch, equals, length = text.rpartition("=")
        try:
            sizes[patch if equals else None] = float(length)
        except ValueError:
            raise click.BadParameter(
                f"{length!r} is not a number; give metres, as --size 0.02 or --size woofer=0.005."
            ) from None
    return sizes if sizes.keys() - {None} else sizes.get(None)


def size_option(default: str = "") -> Callable[..., Any]:
    """The option --size. The text `default` ends its help."""
    return click.option(
        "--size",
        metavar="[PATCH=]METRES",
        multiple=True,
        callback=_parse_sizes,
        help=f"Mesh CAD, or remesh a mesh, to this edge length. Repeat it for patches. {default}".strip(),
    )
