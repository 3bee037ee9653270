"""Counts and coordinates in messages, and the short table by which a notebook shows an object."""

import re
from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

_ROUNDING = 1e-12  # A coordinate this much smaller than the largest is printed as 0.

_MOST_ITEMS = 12  # Of a list; the rest are counted.
_CELL = "text-align:left;vertical-align:top"
_WARNING = "border-left:4px solid #d93025"  # A bar, since coloured text is lost on one theme or another.
# A notebook typesets what stands between dollars or \( \), but not under these classes.
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"

Rows = Mapping[str, str | Sequence[str]]


def counted(count: int, noun: str, plural: str = "") -> str:
    """'1 hole', '2,000 holes'."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def place(point: np.ndarray) -> str:
    """'(0.1, 0, -2) m'."""
    point = np.where(np.abs(point) < _ROUNDING * np.abs(point).max(), 0.0, point) + 0.0
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ") m"


def without_numbers(message: str) -> str:
    """What two messages of one kind have in common."""
    return re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "", message)


def cell_noun(dim: int) -> str:
    """What a cell is called in `dim` dimensions."""
    return "triangle" if dim == 3 else "segment"


def _row(name: str, value: str | Sequence[str], style: str) -> str:
    items = [value] if isinstance(value, str) else list(value)
    if len(items) > _MOST_ITEMS:
        items[_MOST_ITEMS - 1 :] = [f"and {len(items) - _MOST_ITEMS + 1:,} more"]
    lines = "<br>".join(map(escape, items))
    return f'<tr><th style="{style}">{escape(name)}</th><td style="{_CELL}">{lines}</td></tr>'


def html_summary(title: str, rows: Rows, warnings: Rows) -> str:
    """A row has a text, or a list with a line for each item. Empty rows are left out."""
    styled = ((rows, _CELL), (warnings, f"{_CELL};{_WARNING}"))
    body = [_row(name, value, style) for part, style in styled for name, value in part.items() if value]
    return (
        f'<table class="{_NO_FORMULAS}" style="margin-left:0;table-layout:auto">'
        f'<thead><tr><th colspan="2" style="{_CELL}">{escape(title)}</th></tr></thead>'
        f"<tbody>{''.join(body)}</tbody></table>"
    )
