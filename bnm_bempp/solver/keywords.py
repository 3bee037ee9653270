"""The options of `solve`, as its relatives pass them on."""

from dataclasses import fields
from typing import Any

from .._base.errors import BnmError
from .options import Options


def options_of(tol: float, keywords: dict[str, Any]) -> Options:
    known = [entry.name for entry in fields(Options)]
    for name in keywords:
        if name not in known:
            raise BnmError(f"There is no option {name!r}; those of a solve are {', '.join(known)}.")
    return Options(tol=tol, **keywords)
