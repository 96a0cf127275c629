"""Every tolerance that decides a claim. Those that only steer a search stand beside that search."""

import sys

EPS = sys.float_info.epsilon
TINY = 1e-300  # above the error of any one underflow

# Values of W

ROUNDING_OF_F = (
    16 * EPS
)  # of its largest entry, as a few products leave it; this near to the domain is inside
WELL_CONDITIONED = 4  # a constraint whose own rounding passes this multiple of that is evaluated in balls
VALUE_ERROR = 1e-9  # a value with a larger relative error is computed again in balls
TAPE_ERROR = 1e-6  # the same for the compiled formula, which loses digits to cancellation at small strains
TAPE_WIDTH = 1e-11  # of max(|W|, scale): the largest error that a bracket takes from the compiled formula
LEAST_BALL_DIGITS = 1e-6  # a ball wider than this share of max(|value|, 1) says nothing about the value
SINGULAR_VALUE_ERROR = 8 * EPS  # of the largest one, for LAPACK on matrices this small
FUNCTION_ULPS = 4  # NumPy's exp, log and power err by less
POWER_ULPS = 800  # a rounded exponent errs in proportion to the logarithm, which is below 750

# Brackets

MINORS_MISMATCH = 1e-12  # of a measure's minors, relative to their size; Newton's method reaches 1e-13
ROTATION_ERROR = 24 * EPS  # of the factors of an SVD, which lift a minorant from the singular values
LEAST_GAIN = 64 * EPS  # of W(F), for a measure to count: its atoms may be outside by their rounding
ATOM_ERROR = 1e-7  # in an atom's energy, as a share of the softest part of W(F), before balls take over
CROSSING = 10 * MINORS_MISMATCH  # `upper` may lie this far below `lower` without a contradiction
RANK_TOLERANCE = 1e-6  # of the largest eigenvalue; a solver leaves noise near the root of its accuracy
GROWTH_ROUNDING = 1e-11  # in comparing monomials on a far cell, by logarithms below 1000 of few terms each

# Stresses, in a frame's units

STRESS_AGREEMENT = 2e-3  # a measure's stress is taken if the minorant's is this near, which rules out kinks
STRESS_GAP = 1e-8  # and if the bracket is this narrow: a measure that only just closes may not be the best
FAINT_STRESS = 2e-2  # a larger stress is fixed to 0.1% by the accuracy of the searches
STRESS_DOUBT = 1e-4  # the share of a faint stress that may stay in doubt
NO_STRESS = 2e-15  # the rounding of a gradient

# Stability

CURVATURE_NOISE = 1e-13  # of the largest entry of the tangent; a smaller curvature may be rounding
RANGE_ENDS = 0.01  # a range counts as proved if its proof comes this near to each end
POINT_ENDS = 0.001  # the same if only one stretch is proved: twice the precision of a sampled end

# Verdicts

NUMERICAL_RESIDUAL = 1e-9  # of an identity, relative to the energy, for "numerically polyconvex"
