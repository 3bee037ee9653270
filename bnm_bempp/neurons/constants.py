"""Every tuned constant of `neurons/` and of the solver in `solver/`, each with its reason.

`python benchmarks/constants.py` halves and doubles each, and prints what that does to the cost of a solve
and to the honesty of its error estimate. Code reads them as `constants.NAME`, so that it can.
"""

# The error estimate. These decide whether it stays above the true error.

# The estimate of an error that is known, or nearly so, is this many times that error.
MARGIN = 1.1
# The least norm of the preconditioned inverse. A few steps of GMRES do not reveal the spread of a mass matrix
# about its diagonal. For linear triangles the eigenvalues of their quotient lie in [1/2, 2] (Wathen, 1987).
LEAST_INVERSE_NORM = 2.0
# GMRES from a warm start takes so few steps that it underestimates the norm of the inverse, by up to four
# times on graded heads and in cavities.
WARM_START_FACTOR = 5.0
# If the coarse solve magnifies the solution m times, the norm of the inverse was found to grow as sqrt(m).
# Beyond this m, GMRES reveals that norm by itself.
HIDDEN_AMPLIFICATION = 30.0
# Where the system magnifies errors more than this, the iteration goes further in proportion, up to this
# factor, since further steps may reveal that the amplification is larger still.
LARGE_AMPLIFICATION = 100.0
# A rougher tolerance would end GMRES before it has met the slow modes on which the estimate depends.
ROUGHEST_TOLERANCE = 1e-2
# A field whose norm is under this share of the whole solution's is measured against that share.
SMALL_FIELD = 0.02
# The weights of the error samples of the iteration and of the operator in the error at a point. They put that
# estimate above the true error at 95% of the points in tests/solver/test_mixed_problems.py. In 3D rooms and
# at resonances it can be three times too low; a weight of 0.4 cures that, but puts the median of those
# problems at 17 times the error.
ITERATION_SAMPLE_WEIGHT = 2.0
OPERATOR_SAMPLE_WEIGHT = 0.1
# An error sample is the change since the iterate whose residual was this many times the final one.
EARLIER_RESIDUAL = 4.0
# The error in the solution over the operator's accuracy, if the system does not magnify it. With quadrature
# alone, at accuracies down to `SINGLE_PRECISION`, that of a field was at most 0.32. That of a flux at sharp
# edges, which no integral smooths, was at most 2.2.
FIELD_ERROR_BY_QUADRATURE = 0.4
FLUX_ERROR_AT_EDGES = 2.5
# Where closed air is held by W, its resonances magnify only this share of the operator's error. In ducts,
# bottles and a vented box it was a hundredth or less.
CLOSED_AIR_SHARE = 0.02
# Up to this amplification, the whole error counts there too. At the lined end of a duct it was 7.
UNMAGNIFIED_ERROR = 15.0

# How the tolerance is shared. The errors of the iteration and of the operator add in squares.

ITERATION_SHARE = 0.24
OPERATOR_SHARE = 0.2
# The operator may take this share if that spares double precision, which costs several times as much.
LARGEST_OPERATOR_SHARE = 0.6
# GMRES is not restarted for an error under this many times its share, since a restart loses the Krylov space.
RESTART_EXCESS = 1.5
# Interpolation magnifies the errors of a band's samples, so they are iterated to this part of the share.
SAMPLE_SLACK = 0.25
# A probe only shows where resonances lie, so its tolerance is this many times the usual one.
PROBE_SLACK = 5.0
# A solve that is repeated for the field at points aims at this share of their tolerance.
POINT_SHARE = 0.3
# A solution on some of the neurons is about this many times as far off as the best sum of those neurons.
GALERKIN_LOSS = 1.35

# The range of the operator's accuracy.

COARSEST_ACCURACY = 1e-3  # Rougher operators are hardly quicker to build.
SINGLE_PRECISION = 1e-4  # Down to this accuracy, GMRES works in single precision.
FINEST_ACCURACY = 1e-11  # The best that quadrature in double precision gives.
# A solve that misses a tighter tolerance, but has an estimate under this, lacks only what rounding hides:
# this is the finest accuracy, magnified by a very sharp resonance.
ROUNDING_ERROR = 1e-6

# The amplification of the operator's error that is expected before the solve has measured it. A wrong guess
# costs only time. The figures are fitted to solutions with much tighter quadrature.

RIGID_AMPLIFICATION = 2.0  # A solid body whose flux is given.
GRADED_AMPLIFICATION = 7.0  # The same on graded curved cells, such as those of a head with its ears.
SOLID_AMPLIFICATION = 4.0  # Any other solid, and the plugin's operators.
FLUID_AMPLIFICATION = 6.0
SCREEN_AMPLIFICATION = 10.0
CLOSED_AIR_AMPLIFICATION = 40.0  # After its share is taken. It serves to 5% from a port's resonance.
RESONANT_AMPLIFICATION = 100.0  # The samples of a resonant band, which stand for its peaks too.
# The factor by which the amplification may grow from a mesh to the next finer one. On a slab it was 1.6.
AMPLIFICATION_GROWTH = 2.0
# Sound along a duct is held by terms of the order (width / length)^2, over a length of at most this many
# radians. The amplification is the factor over that.
DUCT_FACTOR = 1 / 30
DUCT_RADIANS = 4.0
# The error in a shadow, over that on the boundary, is k² times the body's area over this. It is fitted to
# spheres from ka = 50 to 200.
SHADOW_AREA = 6e3
# A bubble magnifies errors this many times as much as it magnifies the incident pressure.
BUBBLE_FACTOR = 4.0
# The relative error of Minnaert's resonance, where it is found from a body's area and volume alone.
MINNAERT_ERROR = 0.03
# A fluid in 2D that is lighter than this has many sharp resonances, and digits cost next to nothing there.
LIGHT_FLUID = 0.1
LIGHT_FLUID_AMPLIFICATION = 1e4

# The neurons. These decide only the time; the counts are the quickest in benchmarks/ablation.py.

GLOBAL_NEURONS = 4  # On an open body. So few cost about one product.
NEURONS_PER_PATCH = 16
FEWEST_PATCHES = 8
MOST_PATCHES = 32
# With this many neurons for each wave that fits on the boundary, resonances no longer stall GMRES.
NEURONS_PER_WAVE = 2.0
# Where W holds closed air, it misses all that is equal on the two sides of a screen, such as a cone. Those
# functions stall GMRES unless the neurons hold them.
SCREENED_AIR_NEURONS = 2048
# The neurons that a patch of the hierarchy keeps, from the smallest patches up. On curves, half as many.
HIERARCHY_NEURONS = (16, 24, 32)
# The radians by which features vary over the radius of a body, of one level's patch and of a hierarchy's.
GLOBAL_RADIANS = 6.0
PATCH_RADIANS = 0.7
HIERARCHY_RADIANS = 1.5
CURVE_RADIANS = 1 / 6  # In a hierarchy on a curve, for each neuron that the patch keeps.
# The features' wavenumber over the wave's. On one level of patches it is half of this, since the leading
# singular vectors of so few features reach well beyond their mean.
SPECTRUM_SHARE = 0.7
# Smooth solutions need gentler neurons than rough ones, so the published method tries these shares of the
# bandwidth of one draw.
PUBLISHED_BANDWIDTHS = (1.0, 0.35, 0.12)
# Means over neighbours in a bisection. They break the ties of whole distances, and straighten the cuts.
SMOOTHINGS = 4

# The choice of the preconditioner and the steps of GMRES, which also decide only the time.

# A body traps waves if this share of its surface faces its own centre. A head has 3%, and a cup 45%.
HOLLOW_SHARE = 0.2
# A mesh is graded if the areas at its upper and lower deciles have this ratio.
GRADED_RATIO = 9.0
# Patches repay their cost if the diagonal's upper decile is this many times the Rayleigh quotient of smooth
# functions, as on a mesh far finer than the wave.
STIFF_RATIO = 6.0
# The random columns that find each patch's mean diagonal entry, to about a tenth.
PROBES = 4
# Fluids, recesses and rooms take about this many times the products of an open body, with their neurons.
TRAPPED_STEPS = 4
# A stalled factorisation is replaced by one with this many times the neurons.
GROWTH = 4
# Where a further column costs over this share of a product, neurons are added once GMRES has cost as much.
COSTLY_COLUMN = 0.5
# There an open body that spans more radians than this gets only `GLOBAL_NEURONS`: more would hold no wave.
UNRESOLVED_RADIANS = 30.0
# The further steps of GMRES that cost as much as building the hierarchy.
PATIENCE = 60
# GMRES judges its rate of convergence over this many steps, so its Krylov space has room for as many.
RATE_STEPS = 6
# A direction of a block's residual is left out of the Krylov space if the error that it causes is under this
# share of the goal. Before the first step the norm of the inverse is taken to be at least its usual value.
NEGLIGIBLE_RESIDUAL = 0.07
USUAL_INVERSE_NORM = 6.0
# Gram-Schmidt is repeated if it leaves less than this share of a vector, whose rounding is then magnified.
CANCELLATION = 0.2
# More right-hand sides than this repay the hierarchy and the threads of BLAS, and get no error samples.
MANY_COLUMNS = 16

# Bands on an interpolated operator. benchmarks/bands.py times them.

# The error of interpolating the operator, over its accuracy. Each digit costs about one more assembly.
INTERPOLATION_SHARE = 0.2
AMPLIFICATION_OVER_Q = 0.4  # That of the operator's error in a room, over the Q of its oblique modes.
# With this many neurons for each wave that fits on the boundary, GMRES takes about six steps at a resonance.
BAND_NEURONS_PER_WAVE = 2.6
BAND_NEURONS_PER_PATCH = 30  # Fewer patches have fewer seams, but their products with an operator cost more.
FEWEST_BAND_NEURONS = 128  # They hold the slow modes of a mesh that is far finer than the wave.
BAND_SPECTRUM = 2.0  # The features' wavenumber, over that on one level of patches.
MOST_BAND_STEPS = 80  # Beyond these, it is quicker to assemble the operator at that frequency.

# Limits of effort.

MOST_ASSEMBLIES = 5  # The first shows the amplification, and the second nearly always suffices.
MOST_CYCLES = 10  # Of GMRES, and rounds of growth.
LONGEST_CYCLE = 200  # Steps, after which orthogonalising costs as much as a product.
LARGEST_KRYLOV_SPACE = 2500  # Columns.
LARGEST_FIRST_FACTOR = 1024  # Neurons that are factorised before GMRES has stalled.
LARGEST_FACTOR = 16_000  # Neurons. Their LU takes a minute.
NODES_AT_ONCE = 1200  # In one thread's piece of a hierarchy's level. So few stay in the cache.
COLUMNS_AT_ONCE = 32  # In a product. So few stay in the cache.
# The measured peak for each unknown of each case in double precision, and for each pair of cases in the Gram
# matrices of block GMRES.
BYTES_PER_VALUE = 320
BYTES_PER_PAIR = 80

# Accuracy against the physics. benchmarks/accuracy.py checks these against independent truths.

# The discretisation and the solver each get this share of the accuracy, since their squares add up.
ACCURACY_SHARE = 0.7
# The indicator is good to a factor of about two, so without a second solve it must be within this share.
INDICATED_SHARE = 0.6
# The indicator holds at every listener while the quietest are at most this many times quieter than the rest.
EVEN_CONTRAST = 10.0
# A refinement aims at this share of the accuracy, so that one step usually suffices.
REFINEMENT_GOAL = 0.4
# Limits of the share of the error that the indicator may say a step leaves. The first is about what order 2
# leaves of order 1 on a sphere, and the second is what order 3 leaves of order 2 at a rim.
FORETOLD_ERROR_LEFT = 0.02, 0.5
# The same where two differences show it. If they fall more slowly still, the solver's noise is in both.
MOST_ERROR_LEFT = 0.75
# Two solutions that differ by more than this say nothing of each other's error.
UNRELATED = 0.4
# Refinement is given up if so many steps do not halve the error.
REFINEMENT_PATIENCE = 4
