"""Every kind of picture as a file, in the current folder. It needs no display."""

# start: solve
import bnm_bempp as bnm

cup = bnm.shapes.cup(radius=0.1, height=0.15, thickness=0.02, size=0.04)
problem = bnm.Helmholtz(cup, frequency=1800, incident=bnm.PlaneWave((1, 0, -1)))
solution = bnm.solve(problem)
# end: solve

# start: scenes
bnm.save_plot(solution, "cup.html")  # Interactive, in one file.
bnm.save_plot(solution, "wave.gif", part="scattered")  # One period.
bnm.save_plot(solution, "neurons.png", view="neurons")
bnm.save_plot(solution, "flow.png", quantity="db", streamlines="intensity")
# end: scenes

# start: charts
solutions = bnm.sweep(problem, [600, 1000, 1400, 1800])
bnm.save_plot(solutions, "polar.png", view="polar", frequency=1800, normal="y")
bnm.save_plot(solutions, "map.png", view="map")
bnm.save_plot(solutions, "response.png", view="response", points=[(0, 0, 0), (0, 0, 0.5)])
# end: charts
