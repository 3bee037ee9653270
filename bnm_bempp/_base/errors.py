"""The one error and the one warning of the package."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_COLLECTED: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class BnmError(Exception):
    """Input that cannot be used, or a job that cannot be done. The message names the cause and the cure."""


class BnmWarning(UserWarning):
    """A result that may be less accurate than was asked for, or input that was changed."""


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's `warn` messages in a list, in place of issuing them."""
    found: list[str] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def warn(message: str) -> None:
    """Issue a `BnmWarning` that points at the first caller outside the package."""
    if (found := _COLLECTED.get()) is not None:
        found.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BnmWarning, stacklevel=level)
