"""Check the solver's tuned constants, and show what halving or doubling each would do.

Small jobs of many kinds are solved, and compared with dense solves at tight quadrature. Without NAMES, this
checks the present values, and fails if an error estimate is under the true error. With NAMES, or --all, it
solves again with each constant scaled, on the jobs that read it. To refit a constant, take the factor with
the least time among those whose estimates stay above the errors, and then run `make checks`.

The time is the CPU time of assembly and solve over that with the present values, as a geometric mean. A
point is covered if `field_error` is above the true error there; that share is only reported.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple
from unittest.mock import patch

import click
import numpy as np
from jobs import ALONG, spiral

import bnm_bempp as bnm
from bnm_bempp.formulation.assembly import assemble
from bnm_bempp.formulation.boundary_data import Excitation
from bnm_bempp.formulation.traces import traces_of
from bnm_bempp.neurons import constants
from bnm_bempp.physics.problems import sources_of
from bnm_bempp.solver import cases
from bnm_bempp.solver.field_error import error_samples, errors_at, relative_error
from bnm_bempp.solver.linear_system import WarmStart, system_of
from bnm_bempp.solver.options import Options
from bnm_bempp.solver.progress import Progress

NAMES = [name for name in vars(constants) if name.isupper()]
TIGHT = 1e-7  # The accuracy of the references' operators.
READ: set[str] = set()


class Watched(ModuleType):
    """A module that notes in `READ` which of its names are used."""

    def __getattribute__(self, name: str) -> Any:
        READ.add(name)
        return super().__getattribute__(name)


class Measures(NamedTuple):
    seconds: float
    assemblies: int
    honesty: float  # The least estimate over the true error, among the cases.
    covered: float  # The share of points at which the estimate is above the true error.
    read: frozenset[str]  # The constants on which the job depends.


@dataclass
class Job:
    """A problem with its reference. Its operators are kept, and only their times count again."""

    problem: bnm.Helmholtz
    options: Options = field(default_factory=Options)
    directions: int = 0  # Of plane waves, in place of the problem's own sources.
    is_sample: bool = False  # Whether it is solved like a sample of a resonant band.
    at_points: bool = False  # Whether `tol` must hold at the points too.

    def __post_init__(self) -> None:
        sources = [(bnm.PlaneWave(way),) for way in spiral(self.directions)] or [sources_of(self.problem)]
        self.equations = cases.checked_equations(self.problem, Excitation(sources))
        operator, columns = assemble(self.equations, TIGHT, "tuned")
        self.system = system_of(self.equations, operator, TIGHT)
        self.exact = np.linalg.solve(operator.apply(np.eye(len(columns))), columns)
        self.operators: dict[float, Any] = {}

        nodes = self.problem.mesh.points
        reach = 1 if self.problem.side == "interior" else 4
        offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (60, nodes.shape[1]))
        self.points = (nodes.min(axis=0) + nodes.max(axis=0)) / 2 + reach * np.ptp(nodes, axis=0) * offsets
        self.field = self._traces(self.exact).representation.at(self.points, True)

    def _traces(self, values: np.ndarray) -> Any:
        return traces_of(self.equations, self.equations.conserving(values)[:, 0], 0, TIGHT)

    def _at_points(self, result: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first case's field at the points, its estimated errors there, and its boundary values."""
        traces = self._traces(result.values[:, : len(self.equations.cases)])
        whole = traces.representation
        samples = error_samples(self.equations, result, 0, whole)
        return whole.at(self.points, True), errors_at(samples, whole, self.points), traces.surface

    def _solve(self) -> Any:
        keywords: dict[str, Any] = {}
        if self.is_sample:
            scales, known = self.equations.unknown_densities
            ripple = 3e-3 * np.exp(3j * self.equations.unknowns.positions @ ALONG)[:, None]
            probe = np.random.default_rng(0).normal(size=len(scales))
            start = scales[:, None] * self.exact * (1 + ripple) + known
            keywords = {"warm_start": WarmStart(start, probe, resonant=True), "slack": constants.SAMPLE_SLACK}
        if self.at_points:
            keywords["point_error"] = lambda result: relative_error(*self._at_points(result))
        return cases.solve_equations(self.equations, self.options, Progress(False), **keywords)[0]

    def measure(self) -> Measures:
        spared = []  # For each assembly, the seconds that keeping its operator spared.

        def kept_assembly(equations: Any, accuracy: float, assembler: str) -> Any:
            started = time.process_time()
            if accuracy not in self.operators:
                self.operators[accuracy] = (
                    assemble(equations, accuracy, assembler),
                    time.process_time() - started,
                )
            assembled, seconds = self.operators[accuracy]
            spared.append(seconds - (time.process_time() - started))
            return assembled

        READ.clear()
        for part in self.system.fields:
            part.cache.clear()
        started = time.process_time()
        with patch.object(cases, "assemble", kept_assembly):
            result = self._solve()
        seconds = time.process_time() - started + sum(spared)

        own = slice(len(self.equations.cases))
        distances = self.system.norms((result.values[:, own] - self.exact) * self.system.sqrt_weights)
        errors = (distances / self.system.sqrt_areas / result.sizes[:, own]).max(axis=0)
        values, estimates, _ = self._at_points(result)
        covered = (estimates >= abs(values - self.field))[np.isfinite(values)].mean()
        return Measures(
            seconds, len(spared), (result.estimates[own] / errors).min(), covered, frozenset(READ)
        )


def jobs() -> Iterator[tuple[str, Job]]:
    shapes = bnm.shapes
    wave = bnm.PlaneWave(ALONG)

    def lit(mesh: bnm.Mesh, k: float, **more: Any) -> bnm.Helmholtz:
        return bnm.Helmholtz(mesh, wavenumber=k, **{"incident": wave} | more)

    box = shapes.box(size=0.1)
    ball = shapes.sphere(size=0.25)
    yield "body", Job(lit(box, 6))
    yield "rough tolerance", Job(lit(box, 6), Options(0.1))
    yield "tight tolerance", Job(lit(ball, 2), Options(1e-4))
    yield "fine mesh", Job(lit(box, 0.3))
    yield "soft body", Job(lit(shapes.box(size=0.14), 5, boundary=bnm.Soft()))
    yield "curved", Job(lit(shapes.sphere(size=0.4, order=2), 4))
    yield "screen", Job(lit(shapes.disc(size=0.1), 4, boundary=bnm.Screen(bnm.Soft())))
    yield "cup", Job(lit(shapes.cup(0.5, 1.0, 0.1, 0.15), 4.4))
    yield "fluid", Job(lit(ball, 3, boundary=bnm.Fluid(250, 2.5)))
    yield "bubble", Job(lit(ball, 0.013, boundary=bnm.Fluid(79.5, 1.46e-3)))
    room = lit(box, 7.1, side="interior", incident=bnm.PointSource((0.2, 0.1, 0)))
    yield "room", Job(room)
    yield "sample of a band", Job(room, is_sample=True)
    yield "room to points", Job(room, at_points=True)
    yield (
        "curved room",
        Job(lit(shapes.box(size=0.25, order=2), 9.6, side="interior", incident=room.incident)),
    )
    ends = {"zmin": bnm.Velocity(1), "zmax": bnm.Impedance(2000)}
    yield "duct", Job(bnm.Helmholtz(shapes.box((0.1, 0.1, 1), 0.03), 300, side="interior", boundary=ends))
    light = bnm.Fluid(200, 0.01)
    yield "plane", Job(lit(shapes.circle(size=0.2), 5, incident=bnm.PlaneWave((1, 0)), boundary=light))
    yield "many directions", Job(lit(box, 6), directions=80)
    yield "neurons alone", Job(lit(box, 6), Options(rows="neurons"))
    yield "published", Job(lit(ball, 2), Options(neurons=30))


def scaled(value: Any, factor: float) -> Any:
    if isinstance(value, tuple):
        return tuple(scaled(entry, factor) for entry in value)
    return max(1, round(value * factor)) if isinstance(value, int) else value * factor


def cells(found: list[Measures], present: list[Measures]) -> str:
    ratios = [new.seconds / old.seconds for new, old in zip(found, present, strict=True)]
    return (
        f"{np.exp(np.log(ratios).mean()):.2f} | {sum(each.assemblies for each in found)} | "
        f"{min(each.honesty for each in found):.2f} | {np.mean([each.covered for each in found]):.0%}"
    )


@click.command(help=__doc__)
@click.option("--all", "every", is_flag=True, help="Scale every constant.")
@click.option("--factor", "factors", multiple=True, default=(0.5, 2.0), show_default=True, help="To try.")
@click.argument("names", nargs=-1, type=click.Choice(NAMES), metavar="[NAMES]...")
def main(every: bool, factors: tuple[float, ...], names: tuple[str, ...]) -> None:
    constants.__class__ = Watched
    measured = "Assemblies | Least estimate over error | Points covered |"
    with bnm.limits(threads=1):
        click.echo(f"| Job | Seconds | {measured}\n" + "|---" * 5 + "|")
        present = []
        for name, job in jobs():
            job.measure()  # The first run also loads kernels.
            own = job.measure()
            present.append((job, own))
            click.echo(
                f"| {name} | {own.seconds:.2f} | {own.assemblies} | {own.honesty:.2f} | {own.covered:.0%} |"
            )

        if every or names:
            click.echo(f"\n| Constant | Factor | Jobs | Time | {measured}\n" + "|---" * 7 + "|")
        for name in NAMES if every else names:
            readers = [(job, own) for job, own in present if name in own.read]
            if not readers:
                click.echo(f"| {name} | | 0 | | | | |")
                continue
            for factor in factors:
                with patch.object(constants, name, scaled(getattr(constants, name), factor)):
                    found = [job.measure() for job, _ in readers]
                row = cells(found, [own for _, own in readers])
                click.echo(f"| {name} | {factor:g} | {len(readers)} | {row} |")

    if min(own.honesty for _, own in present) < 1:
        raise SystemExit("An error estimate is under the true error.")


if __name__ == "__main__":
    main()
