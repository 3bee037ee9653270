"""A focused bowl aims at a drop of fat in water, and a standing wave is given by its own functions."""

# start: bowl
import numpy as np

import bnm_bempp as bnm

bowl = bnm.BowlSource(center=(0, 0, 0), direction=(0, 0, 1), radius=0.032, focal_length=0.064, amplitude=60e3)
drop = bnm.shapes.sphere(0.002, center=(0, 0, 0.064))
fat = bnm.Fluid(sound_speed=1412, density=917, attenuation=5)
problem = bnm.Helmholtz(drop, 200e3, sound_speed=1500, density=1000, boundary=fat, incident=bowl)
solution = bnm.solve(problem)
print(abs(solution.field((0, 0, 0.064))), "Pa,", solution.intensity((0, 0, 0.064)), "W/m²")
# end: bowl


# start: function
def standing_wave(points, k):
    return np.cos(k * points[:, 2])


def its_gradient(points, k):
    return -k * np.sin(k * points[:, 2:]) * [0, 0, 1]


incident = bnm.IncidentField(standing_wave, its_gradient)
scattered = bnm.solve(bnm.Helmholtz(bnm.shapes.sphere(0.01), 200, incident=incident))
# end: function
