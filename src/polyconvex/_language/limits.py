"""Limits on an energy's text. docs/language.md lists them for users."""

MAX_LENGTH = 50_000  # characters in one formula
MAX_NESTING = 50
MAX_DEGREE = 32
MAX_TERMS = 50_000
MAX_BITS = 4096  # in a coefficient's numerator or denominator
MAX_WORK = 3 * 10**7  # word operations to multiply an energy out, about half a second
MAX_ENTRIES = 25
MAX_SIDE = 9  # entries are named by one digit for each index
MAX_CONSTRAINTS = 100
MAX_MAGNITUDE = 100  # coefficients lie within 1e±100, which leaves floats room for their products
MAX_PARTS = 80  # different norms, roots, quotients, logarithms, minima and the like
MAX_EXPONENT = 100  # of a negative or fractional power
