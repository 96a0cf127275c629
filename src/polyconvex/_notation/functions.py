"""The functions that formulas may call, under the names that they go by."""

import re

from polyconvex._notation.spelling import unmarked

# Defined by formulas: in numbers x and y, or in a square matrix A with the side n and the identity I.
OF_NUMBERS = {
    "sinh": "(exp(x) - exp(-x))/2",
    "cosh": "(exp(x) + exp(-x))/2",
    "tanh": "1 - 2/(exp(2*x) + 1)",
    "coth": "1 + 2/(exp(2*x) - 1)",
    "sech": "2/(exp(x) + exp(-x))",
    "asinh": "log(x + sqrt(x^2 + 1))",
    "acosh": "log(x + sqrt(x^2 - 1))",
    "atanh": "(log(1 + x) - log(1 - x))/2",
    "softplus": "log(1 + exp(x))",
    "sigmoid": "1/(1 + exp(-x))",
    "ramp": "max(x, 0)",
    "sign": "where(x > 0, 1, where(x < 0, -1, 0))",
    "log1p": "log(1 + x)",
    "expm1": "exp(x) - 1",
    "log2": "log(x)/log(2)",
    "log10": "log(x)/log(10)",
    "root": "x^(1/y)",
    "rational": "x/y",
    "tan": "sin(x)/cos(x)",
    "cot": "cos(x)/sin(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "asin": "2*atan(x/(1 + sqrt(1 - x^2)))",
    "acos": "pi/2 - asin(x)",
    "radians": "x*pi/180",
}
OF_MATRICES = {
    "inv": "A^-1",
    "dev": "A - tr(A)/n*I",
    **{f"dev{n}": f"A - tr(A)/{n}*eye({n})" for n in (2, 3)},
    "sym": "(A + A.T)/2",
    "skew": "(A - A.T)/2",
    "adj": "cof(A).T",
}
OF_CONSTANTS = ("sin", "cos", "tan", "cot", "sec", "csc", "asin", "acos", "atan")
# The least and the most arguments of the others.
COUNTS = {
    **dict.fromkeys(("det", "cof", "tr", "abs", "sqrt", "log", "exp", "sin", "cos", "atan"), (1, 1)),
    **dict.fromkeys(("transpose", "eye", "matrix", "so", "logm", "sqrtm", "expm"), (1, 1)),
    **dict.fromkeys(("inner", "outer", "dot", "pow", "matrixpower", "dist"), (2, 2)),
    **dict.fromkeys(("diag", "min", "max", "piecewise", "and", "or"), (1, 10_000)),
    **dict.fromkeys(("where", "part"), (3, 3)),
    "norm": (1, 2),
}
_ALIASES = {
    "ln": "log", "trace": "tr", "determinant": "det", "inverse": "inv", "cofactor": "cof", "cofac": "cof",
    "adjugate": "adj", "deviator": "dev", "skw": "skew", "power": "pow", "ddot": "inner", "dyad": "outer",
    "maximum": "max", "minimum": "min", "fabs": "abs", "relu": "ramp", "macaulay": "ramp", "sgn": "sign",
    "logistic": "sigmoid", "logisticsigmoid": "sigmoid", "if": "where", "conditional": "where",
    "identity": "eye", "identitymatrix": "eye", "diagonalmatrix": "diag", "array": "matrix",
    "asmatrix": "matrix", "devn": "dev", "matrixlog": "logm", "matrixexp": "expm", "deg2rad": "radians",
    **{f"{a}{f}{h}": f"a{f}{h}" for a in ("arc", "ar") for f in ("sin", "cos", "tan") for h in ("", "h")},
}  # fmt: skip
NAMES = (*COUNTS, *OF_NUMBERS, *OF_MATRICES)
BRACKETLESS = (
    *("det", "cof", "tr", "dist", "log", "log2", "log10", "exp", "sqrt", "sinh", "cosh", "tanh", "coth"),
    *OF_MATRICES,
    *OF_CONSTANTS,
)


def function_named(name: str) -> str | None:
    """The one name of the function that Tr, trace and tr all mean."""
    name = unmarked(name)
    key = re.sub("(?<=log)_|(?<=dev)_|(?<=matrix)_|_(?=matrix)", "", name.lower())
    key = _ALIASES.get(key, key)
    return key if key in NAMES else None
