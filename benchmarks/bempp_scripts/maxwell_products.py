"""500 products with the electric operator, as a slow iteration takes. Arguments: GRID RESULT."""

import sys

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators import boundary

grid = bempp.import_grid(sys.argv[1])
rwg, snc = bempp.function_space(grid, "RWG", 0), bempp.function_space(grid, "SNC", 0)
electric = boundary.maxwell.electric_field(rwg, rwg, snc, 2.0).weak_form()

currents = np.random.default_rng(0).standard_normal((500, rwg.global_dof_count))
images = np.array([electric @ current for current in currents])
np.savez(sys.argv[2], images=images[::100])
