"""Two round plates at +0.5 V and -0.5 V. Their fringing field adds much to the textbook's capacitance."""

from scipy.constants import epsilon_0

import bnm_bempp as bnm

plate = bnm.shapes.disc(radius=0.05, size=0.015)
plates = bnm.merge(plate.moved((0, 0, 0.01)), plate.moved((0, 0, -0.01)), names=["upper", "lower"])
volts = {"upper": bnm.Screen(bnm.Dirichlet(0.5)), "lower": bnm.Screen(bnm.Dirichlet(-0.5))}
solution = bnm.solve(bnm.Laplace(plates, side="exterior", boundary=volts), accuracy=5e-3)

charge = -epsilon_0 * solution.total_flux("upper")
print(f"Capacitance: {charge * 1e12:.3f} pF")
bnm.save_plot(solution, "capacitor.png", normal="y", title="A capacitor at 1 V", overwrite=True)
