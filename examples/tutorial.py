"""The tutorial's Python. Run it in the folder that `bnm demo` makes, which holds loudspeaker.step."""

# start: mesh
import bnm_bempp as bnm

mesh = bnm.load_mesh("loudspeaker.step")
print(list(mesh.patches))
# end: mesh

# start: solve
problem = bnm.Helmholtz(mesh, frequency=1000, boundary={"woofer": bnm.Velocity(0.01)})
solution = bnm.solve(problem)
print(solution)
# end: solve

# start: read
microphones = [(0, 0, 1), (0, 0, -1)]  # One metre in front and one behind.
pressures = solution.field(microphones)  # Complex, in Pa.
print(solution.spl(microphones).round(), "dB")
# end: read

# start: keep
solution.save("woofer.npz", overwrite=True)
bnm.save_plot(solution, "woofer.png", quantity="db", overwrite=True)
# end: keep

# start: sweep
solutions = bnm.sweep(problem, [125, 250, 500, 1000, 2000])
bnm.save_plot(solutions, "response.png", points=microphones, overwrite=True)
# end: sweep

# start: scatter
echo = bnm.solve(bnm.Helmholtz(mesh, frequency=1000, incident=bnm.PlaneWave((0, 0, -1))))
print(f"target strength {echo.target_strength():.0f} dB")
# end: scatter
