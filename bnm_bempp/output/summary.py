"""The short account of a run, for people and for scripts."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..mesh.wording import cell_noun, counted
from ..solver.response import Response
from ..solver.solution import Solution
from .files import write_text
from .runs import SUMMARY


def _finite(value: float | None) -> float | None:
    """JSON has no NaN."""
    return value if value is None or math.isfinite(value) else None


def _entry(result: Solution | Response) -> dict[str, Any]:
    entry = {
        "frequency": result.frequency,
        "neurons": int(result.neurons),
        "error_estimate": _finite(result.error_estimate),
        "converged": bool(result.converged),
    }
    if isinstance(result, Solution):
        mesh = result.mesh
        entry |= {"mesh_error": _finite(result.mesh_error), "cells": len(mesh.cells), "order": mesh.order}
    return entry


def summary_of(
    results: Iterable[Solution | Response], failures: Mapping[float, str], **facts: Any
) -> dict[str, Any]:
    """`facts` are file, dimension, cells, order, tol, seconds, and the digest of the request."""
    entries = [_entry(result) for result in results]
    return facts | {
        "converged": not failures and all(entry["converged"] for entry in entries),
        "results": entries,
        "failures": [{"frequency": frequency, "cause": cause} for frequency, cause in failures.items()],
    }


def _span(entries: list[dict[str, Any]], name: str, layout: str) -> str:
    """'3', or '3 to 7'."""
    values = [math.inf if entry.get(name) is None else entry[name] for entry in entries]
    return " to ".join(dict.fromkeys(format(value, layout) for value in (min(values), max(values))))


def _rows(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    entries = [summary | entry for entry in summary["results"]]
    yield "file", summary["file"]
    cells = f"{_span(entries, 'cells', ',')} {cell_noun(summary['dimension'])}s"
    yield "mesh", f"{cells} of order {_span(entries, 'order', 'd')}"
    if entries[0]["frequency"] is not None:
        count = f", {len(entries):,} solved" * (len(entries) > 1)
        yield "frequency", f"{_span(entries, 'frequency', 'g')} Hz{count}"
    yield "neurons", _span(entries, "neurons", ",")
    missed = sum(not entry["converged"] for entry in entries)
    where = f" at {counted(missed, 'frequency', 'frequencies')}" * (len(entries) > 1)
    verdict = f"NOT converged{where}" if missed else "converged"
    yield "estimate", f"{_span(entries, 'error_estimate', '.2g')} with tol {summary['tol']:g}: {verdict}"
    if any(entry.get("mesh_error") is not None for entry in entries):
        yield "mesh error", _span(entries, "mesh_error", ".2g")
    if summary["failures"]:
        yield "FAILED", ", ".join(f"{failure['frequency']:g}" for failure in summary["failures"]) + " Hz"
    yield "time", f"{summary['seconds']:.3g} s"


def write_summary(folder: Path, summary: dict[str, Any]) -> str:
    """Write summary.txt and then summary.json, which marks the run as ended. Return the text."""
    lines = (
        f"{heading:<12}" + "".join(c if c.isprintable() else "?" for c in line)
        for heading, line in _rows(summary)
    )
    text = "\n".join(lines)
    write_text(folder / "summary.txt", text + "\n")
    write_text(folder / SUMMARY, json.dumps(summary, indent=2) + "\n")
    return text
