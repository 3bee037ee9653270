"""The summary of a run, for people and for scripts."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from .._base.errors import warn
from .._base.files import write_text
from .._base.wording import cell_noun, counted
from ..mesh.mesh import Mesh
from ..solver.solution import Solution
from ..storage.run_folder import SOLUTIONS, SUMMARY, frequency_files
from ..studies.jobs import Job, Response
from ..studies.sweep import Sweep, solved_part

_MOST_LEVELS = 7  # That are printed: the power's, and those at the first points.


def _finite(value: float | None) -> float | None:
    """JSON has no NaN."""
    return value if value is None or math.isfinite(value) else None


def _entry(result: Solution | Response, given: Mesh) -> dict[str, Any]:
    mesh = result.mesh if isinstance(result, Solution) else given
    return {
        "frequency": result.frequency,
        "cells": len(mesh.cells),
        "order": mesh.order,
        "neurons": int(result.neurons),
        "error_estimate": _finite(result.error_estimate),
        "mesh_error": _finite(result.mesh_error),
        "total_error": _finite(result.total_error),
        "converged": bool(result.converged),
        "interpolated": bool(result.interpolated),
    }


def summary_of(
    found: Solution | Sweep,
    jobs: Sequence[Job],
    files: Sequence[str],
    seconds: float,
    levels: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """`files` are the meshes of the `jobs`: one, or one for each ear. `levels` are in dB(A)."""
    job = jobs[0]
    last = jobs[-1].problem.mesh
    right = {"file": files[-1], "cells": len(last.cells), "order": last.order}
    results, failures = (solved_part(found), found.failures) if isinstance(found, Sweep) else ([found], {})
    entries = [_entry(result, job.problem.mesh) for result in results]
    return {
        "file": files[0],
        **({"right_mesh": right} if len(jobs) > 1 else {}),
        "dimension": job.problem.mesh.dim,
        "tol": job.options.tol,
        "seconds": round(seconds, 3),
        "converged": not failures and all(entry["converged"] for entry in entries),
        **({"levels_dba": {name: _finite(level) for name, level in levels.items()}} if levels else {}),
        "results": entries,
        "failures": [{"frequency": frequency, "cause": cause} for frequency, cause in failures.items()],
    }


def failures_in(folder: Path) -> dict[float, str]:
    """The cause of each failure in the summary of the run in `folder`, by its frequency."""
    if not (folder / SUMMARY).exists():  # A run that has not ended has none, and nor has `sweep`'s folder.
        return {}
    try:
        listed = json.loads((folder / SUMMARY).read_bytes())["failures"]
        return {float(entry["frequency"]): str(entry["cause"]) for entry in listed}
    except (OSError, ValueError, KeyError, TypeError):
        warn(f"{str(folder / SUMMARY)!r} is damaged, so failed frequencies are not marked; run it again.")
        return {}


def with_failures(solutions: Sequence[Solution], folder: Path) -> Sequence[Solution]:
    """The `solutions` of the run in `folder`, as a sweep with the failures in its summary, if it was one."""
    rows = {frequency: row for row, frequency in enumerate(frequency_files(folder / SOLUTIONS))}
    if len(rows) != len(solutions):
        return solutions
    failures = {frequency: cause for frequency, cause in failures_in(folder).items() if frequency not in rows}
    return Sweep(sorted([*rows, *failures]), failures, SimpleNamespace(get=lambda f: solutions[rows[f]]))


def _range_text(entries: list[dict[str, Any]], name: str, layout: str) -> str:
    """'3', or '3 to 7'."""
    values = [math.inf if entry[name] is None else entry[name] for entry in entries]
    return " to ".join(dict.fromkeys(format(value, layout) for value in (min(values), max(values))))


def _frequencies_text(entries: list[dict[str, Any]]) -> str:
    return f"{counted(len(entries), 'frequency', 'frequencies')}, {_range_text(entries, 'frequency', 'g')} Hz"


def _rows(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    entries = summary["results"]
    yield "file", summary["file"]
    cells = f"{_range_text(entries, 'cells', ',')} {cell_noun(summary['dimension'])}s"
    yield "mesh", f"{cells} of order {_range_text(entries, 'order', 'd')}"
    if right := summary.get("right_mesh"):
        yield "right file", right["file"]
        yield "right mesh", f"{right['cells']:,} triangles of order {right['order']}"
    if entries[0]["frequency"] is not None:
        between = sum(entry["interpolated"] for entry in entries)
        count = f", {len(entries) - between:,} solved" if len(entries) > 1 else ""
        count += f" and {between:,} interpolated" if between else ""
        yield "frequency", f"{_range_text(entries, 'frequency', 'g')} Hz{count}"
    yield "neurons", _range_text(entries, "neurons", ",")
    parts = f"{_range_text(entries, 'error_estimate', '.2g')} from the solver, with tol {summary['tol']:g}"
    if all(entry["mesh_error"] is not None for entry in entries):
        parts = f"{_range_text(entries, 'mesh_error', '.2g')} from the mesh, {parts}"
    yield "estimate", f"{_range_text(entries, 'total_error', '.2g')} ({parts})"
    for name, level in list(summary.get("levels_dba", {}).items())[:_MOST_LEVELS]:
        yield name, "not known" if level is None else f"{level:.1f} dB(A)"
    if missed := [entry for entry in entries if not entry["converged"]]:
        yield "result", "NOT converged" + (f" at {_frequencies_text(missed)}" if len(entries) > 1 else "")
    if summary["failures"]:
        yield "result", f"FAILED at {_frequencies_text(summary['failures'])}"
    if summary["converged"]:
        yield "result", "converged"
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
