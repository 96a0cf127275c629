"""The operations of a tape, on the arguments a, b and c and the step's number."""

VARIABLE = 0
CONSTANT = 1
SINGULAR = 2  # the singular value with this number, counted from 0
SHIFT = 3  # a + number
SCALE = 4  # a·number
ADD = 5
MULTIPLY = 6
WHOLE_POWER = 7  # a^number; undefined at 0 if the number is negative
POWER = 8  # the same for a fraction, and also undefined for a < 0
LOG = 9
EXP = 10
LOG_ADD_EXP = 11  # log(exp(a) + exp(b))
ABS = 12
MIN = 13
MAX = 14
WHERE = 15  # b if a ≥ 0, and otherwise c
