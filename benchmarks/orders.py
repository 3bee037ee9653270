"""Error against time on the rigid unit sphere at k = 8, for each order, bempp-cl and NGSolve."""

import sys
from math import inf
from pathlib import Path
from typing import Any

import click
import jobs
from matplotlib.figure import Figure
from measure import relative, report, run_job

from bnm_bempp._base.resources import thread_count

K, TARGET = 8.0, 1e-4

# Size and tol. A field is far more accurate than the surface that it comes from, so tol can be loose.
OURS = {
    1: [(0.12, 1e-2), (0.06, 1e-2), (0.04, 1e-2)],
    2: [(0.4, 1e-2), (0.25, 1e-2), (0.16, 2e-3)],
    3: [(0.5, 1e-2), (0.35, 2e-3), (0.25, 1e-3)],
    4: [(0.55, 1e-2), (0.45, 2e-3), (0.33, 1e-3)],
}
BEMPP = [0.12, 0.09]
# Size, order, extra quadrature order and multipole order: the quickest that were found for each error.
NGSOLVE = [(0.55, 4, 0, 5), (0.42, 4, 0, 6), (0.4, 4, 0, 6), (0.42, 4, 2, 6)]

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import sphere_series  # noqa: E402


def _series() -> dict[str, list[tuple[str, dict[str, Any]]]]:
    series = {
        f"order {order}": [
            ("sphere", {"size": size, "order": order, "tol": tol, "repeats": 3}) for size, tol in runs
        ]
        for order, runs in OURS.items()
    }
    series["bempp-cl"] = [("bempp_sphere", {"size": size}) for size in BEMPP]
    names = ("size", "order", "bonus", "fmm_order", "cores")
    series["NGSolve"] = [
        ("ngsolve_sphere", dict(zip(names, (*run, thread_count()), strict=True))) for run in NGSOLVE
    ]
    return series


@click.command(help=__doc__)
@click.option("--out", default="orders.png", type=click.Path(path_type=Path), show_default=True)
def main(out: Path) -> None:
    exact = sphere_series.scattered_field(
        sphere_series.sphere_coefficients(K, 1), K, jobs.ALONG, 2 * jobs.spiral()
    )
    run_job("sphere", k=1, size=0.5, order=2, tol=1e-2)  # Fills the kernel cache.
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes, quickest = figure.subplots(), {}
    for name, runs in _series().items():
        points = []
        for job, arguments in runs:
            run = run_job(job, k=K, **arguments)
            points.append((run.result["solve"], run.seconds, relative(run.result["field"], exact)))
            note = f"(the solve alone: {points[-1][0]:.2f} s)"
            report(f"{name}, {run.result['cells']:,} triangles", run, points[-1][2], note=note)
        solves, _, errors = zip(*points, strict=True)
        axes.loglog(solves, errors, "o-" if name.startswith("order") else "s--", label=name)
        quickest[name] = min((point[:2] for point in points if point[2] <= TARGET), default=(inf, inf))
    ours, peer = (
        min(times for name, times in quickest.items() if name.startswith("order")),
        quickest["NGSolve"],
    )
    print(f"To reach {TARGET:g}, NGSolve takes {peer[0] / ours[0]:.3g} times as long to solve,", end=" ")
    print(f"and {peer[1] / ours[1]:.3g} times as long as a whole process.")
    axes.set(
        xlabel="seconds from mesh to field",
        ylabel="relative error of the scattered field at r = 2",
        title="Rigid sphere, ka = 8",
    )
    axes.axhline(TARGET, color="grey", linewidth=0.5)
    axes.legend()
    figure.savefig(out, dpi=110)


if __name__ == "__main__":
    main()
