"""Error against time on the rigid unit sphere at k = 8, for each order, bempp-cl and NGSolve."""

from pathlib import Path
from typing import Any

import click
import jobs
from matplotlib.figure import Figure
from measure import relative, report, run_job

from bnm_bempp._base.resources import thread_count
from bnm_bempp.physics import analytic

K, TARGET = 8.0, 1e-4

# Size and tol. A field is far more accurate than the surface that it comes from, so tol can be loose.
OURS = {
    1: [(0.12, 1e-2), (0.06, 1e-2), (0.03, 1e-2)],
    2: [(0.4, 1e-2), (0.25, 1e-2), (0.16, 2e-3)],
    3: [(0.5, 1e-2), (0.35, 2e-3), (0.25, 1e-3)],
    4: [(0.55, 3e-3), (0.45, 2e-3), (0.4, 1e-3), (0.3, 5e-4)],
}
BEMPP = [0.12, 0.07]
# Size, order, extra quadrature order and multipole order: the quickest that were found for each error.
NGSOLVE = [(0.5, 4, 0, 0), (0.4, 4, 2, 0)]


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
    exact = analytic.scattered_field(analytic.sphere_coefficients(K, 1), K, jobs.ALONG, 2 * jobs.spiral())
    run_job("sphere", k=1, size=0.5, order=2, tol=1e-2)  # Fills the kernel cache.
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes, quickest = figure.subplots(), {}
    for name, runs in _series().items():
        points = []
        for job, arguments in runs:
            run = run_job(job, k=K, **arguments)
            points.append((run.seconds, relative(run.result["field"], exact)))
            report(f"{name}, {run.result['cells']:,} triangles", run, points[-1][1])
        axes.loglog(*zip(*points, strict=True), "o-" if name.startswith("order") else "s--", label=name)
        quickest[name] = min((seconds for seconds, error in points if error <= TARGET), default=float("inf"))
    ours = min(seconds for name, seconds in quickest.items() if name.startswith("order"))
    print(f"To reach {TARGET:g}: {ours:.2f} s; NGSolve takes {quickest['NGSolve'] / ours:.3g} times as long.")
    axes.set(
        xlabel="whole process (s)",
        ylabel="relative error of the scattered field at r = 2",
        title="Rigid sphere, ka = 8",
    )
    axes.axhline(TARGET, color="grey", linewidth=0.5)
    axes.legend()
    figure.savefig(out, dpi=110)


if __name__ == "__main__":
    main()
