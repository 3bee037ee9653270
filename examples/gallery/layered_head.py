"""Ultrasound in water passes through a skull into the brain. The bone is a fluid: it has no shear waves."""

import bnm_bempp as bnm

skull = bnm.shapes.sphere(radius=0.085, size=0.037)
brain = bnm.shapes.sphere(radius=0.078, size=0.037)
head = bnm.merge(skull, brain, names=["skull", "brain"])
tissues = {"skull": bnm.Fluid(2800, 1850), "brain": bnm.Fluid(1560, 1040)}  # In m/s and kg/m^3.

water = {"sound_speed": 1500, "density": 1000}
problem = bnm.Helmholtz(head, 25e3, boundary=tissues, incident=bnm.PlaneWave((1, 0, 0)), **water)
solution = bnm.solve(problem, accuracy=5e-3)

print(f"Pressure at the centre, for a wave of 1 Pa: {abs(solution.field([0, 0, 0])[0]):.3f} Pa")
bnm.save_plot(solution, "head.png", title="Skull and brain in water", overwrite=True)
