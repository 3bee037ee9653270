"""A conducting sphere by the electric field equation and `lstsq`, against Mie's series.

python benchmarks/maxwell_sphere.py [--size 0.0244] [--ka 5]
"""

import argparse
import resource
import sys
import time
from pathlib import Path

import bempp_cl.api as bempp
import numpy as np
from measure import relative

import bnm_bempp as bnm

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from mie_series import mie_far_field

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--size", type=float, default=0.0244, help="of the edges, on a sphere of radius 1")
parser.add_argument("--ka", type=float, default=5.0)
options = parser.parse_args()
k = options.ka
started = time.perf_counter()
bnm.enable()


@bempp.callable(complex=True, vectorized=True)
def incident(x, n, domain_index, result):
    result[:] = np.cross(np.outer([1, 0, 0], np.exp(1j * k * x[2])), n, axis=0)


grid = bnm.shapes.sphere(size=options.size).to_bempp()
rwg, snc = bempp.function_space(grid, "RWG", 0), bempp.function_space(grid, "SNC", 0)
electric = bempp.operators.boundary.maxwell.electric_field(rwg, rwg, snc, k)
current, info = bnm.lstsq(electric, bempp.GridFunction(rwg, dual_space=snc, fun=incident))

directions = np.random.default_rng(0).normal(size=(200, 3))
directions /= np.linalg.norm(directions, axis=1, keepdims=True)
far = -bempp.operators.far_field.maxwell.electric_field(rwg, directions.T, k) * current
print(
    f"{grid.number_of_elements:,} triangles at ka = {k:g}: {time.perf_counter() - started:.1f} s, "
    f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB, {info.neurons} neurons, "
    f"far field {relative(far.T, mie_far_field(directions, k)):.1e} from Mie's"
)
