"""An exponential horn, recessed in an infinite baffle and driven by a piston at its throat."""

import gmsh
import numpy as np

import bnm_bempp as bnm

THROAT, MOUTH, LENGTH = 0.025, 0.15, 0.3  # Two radii and the depth, in metres.

# A quarter of the horn's air, with its mouth in z = 0. A STEP file from any CAD program does as well.
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
occ = gmsh.model.occ
wall = [occ.addPoint(MOUTH * (THROAT / MOUTH) ** t, 0, -LENGTH * t) for t in np.linspace(0, 1, 20)]
back, front = occ.addPoint(0, 0, -LENGTH), occ.addPoint(0, 0, 0)
lines = [occ.addLine(wall[-1], back), occ.addLine(back, front), occ.addLine(front, wall[0])]
section = occ.addPlaneSurface([occ.addCurveLoop([occ.addSpline(wall), *lines])])
occ.revolve([(2, section)], 0, 0, 0, 0, 0, 1, np.pi / 2)
occ.synchronize()
gmsh.write("horn.brep")
gmsh.finalize()

mesh = bnm.load_mesh("horn.brep", open_planes="xyz")  # Opens the cuts and the mouth.
throat = {2: bnm.Velocity(0.01)}  # `bnm check horn.brep --picture faces.png` shows the faces' numbers.
horn = bnm.Helmholtz(mesh, 2000, boundary=throat, symmetry="xy", half_space=bnm.HalfSpace("z"))
solution = bnm.solve(horn)

print(f"Level at 1 m on the axis: {solution.spl([0, 0, 1])[0]:.2f} dB")
bnm.save_plot(solution, "horn.png", quantity="real", title="A horn in a baffle", overwrite=True)
