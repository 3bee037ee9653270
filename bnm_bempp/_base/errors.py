"""The one error and the one warning of the package, and the arguments that their messages name."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_COLLECTED: ContextVar[list[str] | None] = ContextVar("warnings", default=None)
_KEPT: ContextVar[list[str] | None] = ContextVar("kept warnings", default=None)

# Unicode reserves these noncharacters for a program's own use, so they occur in no text of the user's.
_AROUND_ARGUMENT = "\ufdd0"
_BEFORE_VALUE = "\ufdd1"


class Argument(NamedTuple):
    """An argument that a message names. `value` is Python source, or empty if only the name is shown."""

    name: str
    value: str

    def __str__(self) -> str:
        return f"{self.name}={self.value}" if self.value else self.name


def argument(name: str, value: str = "") -> str:
    """Mark an argument's name inside the text of an error or a warning.

    Python's users read `name=value`, or the name alone. A command shows its own flag in that place.
    """
    return f"{_AROUND_ARGUMENT}{name}{_BEFORE_VALUE}{value}{_AROUND_ARGUMENT}"


class Message(str):
    """The text of an error or a warning, as Python's users read it, which remembers the arguments in it.

    `marked` is the text with the marks of `argument`. Quote that to put one message inside another.
    """

    marked: str

    def __new__(cls, text: str) -> "Message":
        marked = getattr(text, "marked", text)
        message = super().__new__(cls, _spelt(marked, str))
        message.marked = marked
        return message

    def spelt(self, spell: Callable[[Argument], str]) -> str:
        """The text with each argument written by `spell`."""
        return _spelt(self.marked, spell)


def _spelt(marked: str, spell: Callable[[Argument], str]) -> str:
    pieces = marked.split(_AROUND_ARGUMENT)
    for index in range(1, len(pieces), 2):
        name, _, value = pieces[index].partition(_BEFORE_VALUE)
        pieces[index] = spell(Argument(name, value))
    return "".join(pieces)


class _WithMessage(Exception):
    def __init__(self, message: str = "") -> None:
        self.message = Message(message)
        super().__init__(self.message)

    def __str__(self) -> str:
        return str(self.message)


class BnmError(_WithMessage):
    """Input that cannot be used, or a job that cannot be done. The message names the cause and the cure."""


class BnmWarning(_WithMessage, UserWarning):
    """A result that may be less accurate than was asked for, or input that was changed."""


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's `warn` messages in a list, in place of issuing them."""
    found: list[str] = []
    token, kept = _COLLECTED.set(found), _KEPT.set(None)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)
        _KEPT.reset(kept)


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Copy the `warn` messages that leave this block into a list. They are issued as usual."""
    found: list[str] = []
    token = _KEPT.set(found)
    try:
        yield found
    finally:
        _KEPT.reset(token)


def warn(message: str) -> None:
    """Issue a `BnmWarning` that points at the first caller outside the package."""
    message = Message(message)
    if (kept := _KEPT.get()) is not None:
        kept.append(message)
    if (found := _COLLECTED.get()) is not None:
        found.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(BnmWarning(message), stacklevel=level)
