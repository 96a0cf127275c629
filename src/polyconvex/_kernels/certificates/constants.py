"""Numbers that several kernels, or their plain twins, share. Here, the cache notices when they change."""

SOFTNESS = 1e-5  # of a constraint's penalty; Newton's method converges whatever it is
ROUGH_SOFTNESS = 1e-3  # for comparing the heights of atoms that lie only near their constraints
LONGEST_STEP = 0.3  # in a frame, where wells lie about 1 apart
RESIDUAL = 1e-10  # of the optimality conditions; it leaves the energy exact to round-off
LIGHT = 1e-2  # an atom with less weight can move without upsetting the minors
FAINT_DAMPING = 1e-8  # with less, the rounding of heights would shift as much weight as a faint measure has
LARGEST_SHIFT = 1e3  # in a frame, a matrix that needs more to be definite is beyond repair

FAILED, REUSED, CONTINUED, COLD = range(4)  # how a point was solved
