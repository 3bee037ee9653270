"""The tutorial's Python. Run it in the folder that `bnm demo` makes, which holds loudspeaker.step."""

# --8<-- [start:mesh]
import bnm_bempp as bnm

mesh = bnm.load_mesh("loudspeaker.step", size=0.025)
print(list(mesh.patches))
# --8<-- [end:mesh]

# --8<-- [start:solve]
problem = bnm.Helmholtz(mesh, frequency=1000, boundary={"woofer": bnm.Velocity(0.01)})
solution = bnm.solve(problem, tol=1e-2)
print(solution)
# --8<-- [end:solve]

# --8<-- [start:read]
microphones = [(0, 0, 1), (0, 0, -1)]  # One metre in front and one behind.
pressures = solution.field(microphones)  # Complex, in Pa.
print(solution.spl(microphones).round(), "dB")
# --8<-- [end:read]

# --8<-- [start:keep]
solution.save("woofer.npz", overwrite=True)
bnm.save_plot(solution, "woofer.png", quantity="db", overwrite=True)
# --8<-- [end:keep]

# --8<-- [start:sweep]
solutions = bnm.sweep(problem, [125, 250, 500, 1000, 2000])
bnm.save_plot(solutions, "response.png", points=microphones, overwrite=True)
# --8<-- [end:sweep]

# --8<-- [start:scatter]
echo = bnm.solve(bnm.Helmholtz(mesh, frequency=1000, incident=bnm.PlaneWave((0, 0, -1))))
print(f"target strength {echo.target_strength():.0f} dB")
# --8<-- [end:scatter]
