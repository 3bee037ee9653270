"""The time of soft, impedance and fluid bodies and of screens, over that of a rigid one on the same mesh."""

import time
import warnings
from collections.abc import Iterator

import click

import bnm_bempp as bnm

SPEED, DENSITY = 343.0, 1.21
BODIES = {
    "soft": bnm.Soft(),
    "nearly soft": bnm.Impedance(1e-2),
    "weak": bnm.Fluid(1.003 * SPEED, 1.002 * DENSITY),
    "bone": bnm.Fluid(2.1 * SPEED, 1.9 * DENSITY),
    "heavy": bnm.Fluid(4.3 * SPEED, 826 * DENSITY),
    "light": bnm.Fluid(SPEED / 4.3, DENSITY / 826),
}
MINNAERT = 0.01402  # The wavenumber at which a light unit sphere resonates.


def _jobs() -> Iterator[tuple[str, bnm.Mesh, tuple[float, ...]]]:
    yield "flat sphere", bnm.shapes.sphere(1, 0.2), (MINNAERT, 1.2)
    yield "curved sphere", bnm.shapes.sphere(1, 0.5, 2), (MINNAERT, 1.2)
    yield "box", bnm.shapes.box(size=0.12), (0.01, 2)
    yield "circle", bnm.shapes.circle(1, 0.2), (0.01, 8)
    yield "disc", bnm.shapes.disc(size=0.05), (0.01, 8)
    yield "fine sphere", bnm.shapes.sphere(1, 0.07), (MINNAERT, 3)


def _seconds(mesh: bnm.Mesh, k: float, boundary: object, repeats: int) -> float:
    """The least CPU time of a solve."""
    wave, times = bnm.PlaneWave((1, 2, 2)[: mesh.dim]), []
    for _ in range(repeats):
        start = time.process_time()
        solution = bnm.solve(
            bnm.Helmholtz(mesh, wavenumber=k, boundary=boundary, incident=wave), accuracy=None
        )
        times.append(time.process_time() - start)
    return min(times) if solution.converged else float("nan")


@click.command(help=__doc__)
@click.option("--repeats", default=2, help="Solves of each problem, of which the quickest counts.")
def main(repeats: int) -> None:
    warnings.simplefilter("ignore", bnm.BnmWarning)
    for name, mesh, wavenumbers in _jobs():
        rigid, others = bnm.Rigid(), BODIES
        if name == "disc":
            rigid, others = bnm.Screen(rigid), {"soft": bnm.Screen(bnm.Soft())}
        for k in wavenumbers:
            base = _seconds(mesh, k, rigid, repeats + 1)
            ratios = (f"{key} {_seconds(mesh, k, each, repeats) / base:.1f}" for key, each in others.items())
            click.echo(
                f"{name}, {len(mesh.points)} points, k = {k:g}: rigid {base:.3f} s; {', '.join(ratios)}"
            )


if __name__ == "__main__":
    main()
