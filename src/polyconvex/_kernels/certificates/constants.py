"""Numbers that the kernels share with their plain twins. Here, the cache notices when they change."""

SOFTNESS = 1e-5  # of a constraint's penalty; Newton's method converges whatever it is
LONGEST_STEP = 0.3  # in a frame, where wells lie about 1 apart
RESIDUAL = 1e-10  # of the optimality conditions; it leaves the energy exact to round-off
LIGHT = 1e-2  # an atom with less weight can move without upsetting the minors
FAINT_DAMPING = 1e-8  # with less, the rounding of heights would shift as much weight as a faint measure has
