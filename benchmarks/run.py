"""Time bnm_bempp and its peers in one run, on Linux, and print ratios, true errors and peak memory."""

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import click
import jobs
import numcalc
import numpy as np
from measure import Run, relative, report, run_job, run_process

from bnm_bempp._base.resources import thread_count

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import sphere_series


@dataclass
class Benchmarks:
    """Each public method is a benchmark. Where no outside answer exists, the true one is ours at tol=1e-3."""

    data: Path
    numcalc_binary: Path | None
    with_bempp: bool

    @property
    def _path(self) -> str:
        return str(self.data / "meshes" / "head_mesh2hrtf.ply")

    @cached_property
    def _head(self) -> Run:
        run_job("head", path=self._path, points=4000)  # Fills the kernel cache.
        return run_job("head", repeats=5, path=self._path)

    def _numcalc(self, frequencies: list[float], splits: int, exact: np.ndarray, ours: Run) -> Run | None:
        """One process for each frequency, as many at once as there are cores."""
        if self.numcalc_binary is None:
            return None
        mesh = jobs.refined(self._path, splits)
        with tempfile.TemporaryDirectory() as top, ThreadPoolExecutor(thread_count()) as pool:
            folders = [Path(top) / str(number) for number in range(len(frequencies))]
            for folder, frequency in zip(folders, frequencies, strict=True):
                numcalc.write_job(folder, mesh.points, mesh.cells, frequency, jobs.ALONG)
            started = time.perf_counter()
            peaks = [
                peak for _, peak in pool.map(lambda f: run_process([str(self.numcalc_binary)], f), folders)
            ]
            run = Run(time.perf_counter() - started, max(peaks), {})
            pairs = zip(folders[4::5] or folders, np.atleast_2d(exact), strict=True)
            error = max(
                relative(numcalc.read_surface(f), values[mesh.cells].mean(axis=1)) for f, values in pairs
            )
        report("  NumCalc", run, error, ours, "(its difference: it has constant elements)")
        return run

    def head(self) -> None:
        exact = np.load(self.data / "reference" / "head_4000Hz_bempp.npz")["surface"]
        report("head, 4 kHz, as meshed", self._head, relative(self._head.result["surface"], exact))
        default = run_job("head", repeats=5, path=self._path, accuracy=2e-2)
        true = run_job("head", path=self._path, accuracy=1e-3).result
        far, surface = (relative(default.result[name], true[name]) for name in ("far_field", "surface"))
        note = f"(of the far field, against accuracy=1e-3; on the surface {surface:.1e})"
        report("  to the default accuracy", default, far, self._head, note)
        single = run_job("head", threads=1, repeats=3, path=self._path)
        report("  on one thread", single, relative(single.result["surface"], exact), self._head)
        if peer := self._numcalc([4000], 0, exact, self._head):
            print(f"  NumCalc over ours, both on one thread: {peer.seconds / single.seconds:.3g}")
        if self.with_bempp:
            peer = run_job("bempp_head", path=self._path)
            ratios = [peer.result["solve"] / ours.seconds for ours in (self._head, single)]
            note = f"(assembly and GMRES alone: {ratios[0]:.3g}; over ours on one thread: {ratios[1]:.3g})"
            report("  bempp-cl on OpenCL", peer, relative(peer.result["surface"], exact), self._head, note)
            line = run_job("bempp_head", path=self._path, plugin=True).result
            print(
                f"  the same script with lstsq: {line['solve']:.2f} s for that line, error "
                f"{relative(line['surface'], exact):.1e}; gmres's takes "
                f"{peer.result['solve'] / line['solve']:.3g} times as long"
            )

    def sweep(self) -> None:
        """Errors are the worst of every fifth frequency, the highest among them."""
        frequencies = np.linspace(200, 8000, 40).tolist()
        ours = run_job("sweep", path=self._path, frequencies=frequencies)
        exact = run_job("sweep", path=self._path, frequencies=frequencies[4::5], tol=1e-3).result["surface"]
        report("head, 40 frequencies to 8 kHz", ours, max(map(relative, ours.result["surface"][4::5], exact)))
        self._numcalc(frequencies, 0, exact, ours)

    def large(self) -> None:
        ours, exact = (run_job("head", path=self._path, splits=2, tol=tol) for tol in (1e-2, 1e-3))
        note = f"({ours.result['neurons'] / self._head.result['neurons']:.2f} times the neurons)"
        report(
            "head split twice, 4 kHz",
            ours,
            relative(ours.result["surface"], exact.result["surface"]),
            self._head,
            note,
        )

    def high(self) -> None:
        ours, exact = (
            run_job("head", path=self._path, splits=1, frequency=16000, tol=tol) for tol in (1e-2, 1e-3)
        )
        report("head split once, 16 kHz", ours, relative(ours.result["surface"], exact.result["surface"]))
        self._numcalc([16000], 1, exact.result["surface"], ours)

    def ka40(self) -> None:
        exact = sphere_series.scattered_field(
            sphere_series.sphere_coefficients(40, 1), 40, jobs.ALONG, 2 * jobs.spiral()
        )
        for size, order in ((2 * np.pi / 400, 1), (0.045, 2)):
            run = run_job("sphere", k=40, size=size, order=order, tol=1e-2)
            report(
                f"sphere, ka = 40, {run.result['cells']:,} of order {order}",
                run,
                relative(run.result["field"], exact),
            )

    def field(self) -> None:
        result = run_job("head", repeats=3, path=self._path, points=1_000_000).result
        outside = np.isfinite(result["direct"])
        error = relative(result["values"][outside], result["direct"][outside])
        ratio = result["field"] / result["solve"]
        print(
            f"field at a million points: {result['field']:.2f} s, {ratio:.2f} times the solve, error "
            f"{error:.1e}"
        )

    def threads(self) -> None:
        one, two = (
            run_job("assembly", threads=count, path=self._path).result["assembly"] for count in (1, 2)
        )
        print(f"assembly: {one:.2f} s on one thread, {two:.2f} s on two, {one / two:.2f} times as fast")

    def symmetry(self) -> None:
        path = str(self.data / "meshes" / "horn_quarter.msh")
        for splits in (1, 2):
            part, whole = (
                run_job("horn", repeats=3, path=path, splits=splits, whole=flag).result
                for flag in (False, True)
            )
            difference = relative(part["surface"], whole["surface"][: len(part["surface"])])
            print(
                f"horn, {whole['cells']:,} triangles: {whole['solve']:.2f} s whole, {part['solve']:.2f} s "
                f"with two planes, {part['solve'] / whole['solve']:.2f} of the time, "
                f"difference {difference:.1e}"
            )


NAMES = [name for name in vars(Benchmarks) if not name.startswith("_")]


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
@click.option(
    "--data",
    required=True,
    type=click.Path(exists=True, path_type=Path),
    help="Holds meshes/ and reference/.",
)
@click.option(
    "--numcalc", "binary", type=click.Path(exists=True, resolve_path=True, path_type=Path), help="NumCalc."
)
@click.option(
    "--bempp/--no-bempp", default=True, help="bempp-cl takes minutes, and needs pyopencl and a driver."
)
def main(names: tuple[str, ...], data: Path, binary: Path | None, bempp: bool) -> None:
    benchmarks = Benchmarks(data, binary, bempp)
    for name in names or NAMES:
        getattr(benchmarks, name)()


if __name__ == "__main__":
    main()
