"""The one error and the one warning of the package."""

import os
import sys
import warnings

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class BnmError(Exception):
    """A refusal. Its message names the cause and the cure."""


class BnmWarning(UserWarning):
    """A result that may be less accurate than was asked for, or input that was changed."""


def warn(message: str) -> None:
    """Issue a `BnmWarning` that points at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BnmWarning, stacklevel=level)
