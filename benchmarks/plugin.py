"""The rigid head as a plain bempp-cl script: its gmres line against the lstsq line, in one run.

python benchmarks/plugin.py [--data ../shared/data] [--without-bempp]
"""

import argparse
import time
from pathlib import Path

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators.boundary import helmholtz, sparse
from jobs import spiral
from measure import relative

import bnm_bempp as bnm

K = 2 * np.pi * 4000 / 343
COUPLING = 1j / (K + 1)


def burton_miller(mesh):
    """On a new grid, so that nothing is left from an earlier solve."""
    space = bempp.function_space(mesh.to_bempp(), "P", 1)
    double, hypersingular = (
        make(space, space, space, K, device_interface="opencl")
        for make in (helmholtz.double_layer, helmholtz.hypersingular)
    )
    return 0.5 * sparse.identity(space, space, space) - double + COUPLING * hypersingular


def incident(space, direction):
    @bempp.callable(complex=True, vectorized=True)
    def wave(x, normal, domain_index, result):
        result[0] = np.exp(1j * K * (direction @ x)) * (1 + COUPLING * 1j * K * (direction @ normal))

    return bempp.GridFunction(space, fun=wave)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument(
        "--without-bempp", action="store_true", help="leave out the gmres line, which takes minutes"
    )
    options = parser.parse_args()
    mesh = bnm.load_mesh(options.data / "meshes" / "head_mesh2hrtf.ply", unit="mm")
    reference = np.load(options.data / "reference" / "head_4000Hz_bempp.npz")
    along = reference["incidence"] / np.linalg.norm(reference["incidence"])

    def line(name, solve, others=(), **keywords):
        A = burton_miller(mesh)
        b = [incident(A.domain, direction) for direction in (along, *others)]
        started = time.perf_counter()
        x, info = solve(A, b if len(others) else b[0], **keywords)
        seconds = time.perf_counter() - started
        far = bnm.far_field(reference["directions"], K, double=x[0] if len(others) else x)
        error = relative(far, reference["far_field"])
        print(f"{name:<36}{seconds:8.2f} s  info {info}  far-field error {error:.1e}", flush=True)
        return seconds

    first = line("lstsq, first in the process", bnm.lstsq, tol=1e-2)
    one = line("lstsq", bnm.lstsq, tol=1e-2)
    hundred = line("lstsq, 100 right-hand sides", bnm.lstsq, spiral(99), tol=1e-2)
    print(f"100 right-hand sides cost {hundred / one:.2f} times one")
    if not options.without_bempp:
        slow = line("gmres with assembly, on OpenCL", bempp.gmres, use_strong_form=True)
        print(f"lstsq is {slow / first:.0f} times faster")


if __name__ == "__main__":
    main()
