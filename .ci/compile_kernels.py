"""Compile the common kernels once, so that the test workers do not each do it."""

import numpy as np

import bnm_bempp as bnm

mesh = bnm.shapes.sphere(size=0.15)
points = np.random.default_rng(0).uniform(-1.1, 1.1, (4000, 3))
for tol in (1e-2, 1e-4):  # Single and double precision.
    solution = bnm.solve(bnm.Helmholtz(mesh, 100, incident=bnm.PlaneWave((0, 0, 1))), tol, accuracy=None)
    solution.field(points)
    solution.far_field(points[:1])

# A body of several wavelengths takes the FFT grid.
curved = bnm.shapes.sphere(size=0.15, order=2)
bnm.solve(bnm.Helmholtz(curved, wavenumber=20, incident=bnm.PlaneWave((0, 0, 1))), accuracy=None)
