"""The `bnm` command: finds the subcommand, and turns errors and warnings into single lines."""

import atexit
import gc
import io
import sys
import warnings
from functools import partial
from importlib import import_module
from typing import Any

import click

from .._base.errors import BnmError, BnmWarning
from .flags import with_flags

# The module that holds each subcommand's function `command`. It imports the numerics only when it runs.
_COMMANDS = {
    "solve": "solve.flags",
    "speaker": "speaker.flags",
    **{name: name for name in ("modes", "hrtf", "check", "view", "run", "demo")},
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return import_module(f"{__package__}.{_COMMANDS[cmd_name]}").command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="bnm-bempp")
def bnm() -> None:
    """Solve acoustic problems with the boundary neuron method."""


def _print_line(kind: str, message: object) -> None:
    line = "".join(c if c.isprintable() else " " for c in str(message))
    click.echo(f"{kind}: {line}", err=True)


def _worded_for(name: str, message: object) -> str:
    """Our own messages in terms of the subcommand's flags."""
    command = bnm.get_command(click.Context(bnm), name)
    if command is None or not isinstance(message, BnmError | BnmWarning):
        return str(message)
    return with_flags(message.message, command)


def _show_warning(name: str, message: Warning | str, *details: Any, **more: Any) -> None:
    # The warnings of `bnm run` are about a script, so they keep Python's arguments.
    _print_line("warning", message if name == "run" else _worded_for(name, message))


def _escape_what_cannot_be_encoded() -> None:
    """Redirected output has a legacy code page on Windows. Python does this for standard error only."""
    stream = sys.stdout
    if isinstance(stream, io.TextIOWrapper) and (stream.errors == "strict" or stream.encoding != "utf-8"):
        stream.reconfigure(errors="backslashreplace")


def main(arguments: list[str] | None = None) -> None:
    """Run the command and exit with its status."""
    if arguments is None:
        # The process ends with the command, so it need not collect Numba's and VTK's objects at exit.
        atexit.register(gc.freeze)
    _escape_what_cannot_be_encoded()
    arguments = arguments or sys.argv[1:] or ["--help"]
    with warnings.catch_warnings():
        warnings.showwarning = partial(_show_warning, arguments[0])
        try:
            status = bnm.main(arguments, prog_name="bnm", standalone_mode=False)
        except click.ClickException as error:
            _print_line("error", error.format_message())
            status = 2
        except (BnmError, OSError) as error:
            _print_line("error", _worded_for(arguments[0], error))
            status = 2
        except click.Abort:
            _print_line("error", "interrupted")
            status = 130
    sys.exit(status or 0)
