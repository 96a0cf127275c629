"""Bad input gets one InputError that names its cause."""

import known
import numpy as np
import pytest
import sympy

import polyconvex as pc

X = sympy.MatrixSymbol("X", 2, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("(|F|^2 - 1", r"expected '\)'.*position 11"),
        ("|F|^2 + * 3", "position 9"),
        ("F11 2", r"write products with \*"),
        ("F[1,2]", "F12"),
        ("dett(F)", "did you mean 'det'"),
        ("f11^2", "did you mean 'F11'"),
        ("mu*I1", "'mu'.*parameter.*missing"),
        ("F14", "F14 does not exist"),
        ("F", "not a matrix of shape 3×3"),
        ("|C - 1|^2", "multiple of I"),
        ("|F*[1, 0]|^2", "wrong shape"),
        ("tr([[1, 2], [3]])", "differ in length"),
        ("inner(F)", "takes 2"),
        ("F11/0", "division by zero"),
        ("F11 >= 0", "syntax error"),
        ("I1 + sin(F11)", r"'sin\(F11\)' is not supported; what works"),
        ("__import__('os')", "syntax error"),
        ("(F11+F12+F21)^100000", "degree 100,000; the limit"),
        ("(tr(F) + F12 + F13 + F21 + F23 + F31 + F32 + 1)^30", "limit"),
        ("9^9^9", "limit"),
        ("1e999999999", "limit"),
        ("1e200*F11", "limit"),
        ("tr(F^1000000)", "limit"),
        ("(" * 500 + "1" + ")" * 500, "nesting"),
        ("-" * 5000 + "1", "nesting"),
        ("1+" * 30_000 + "1", "length"),
        ("+".join(["det(C*C)"] * 4000), "limit on work"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_formulas(text, message):
    with pytest.raises(pc.InputError, match=message):
        pc.Energy(text)


def test_a_syntax_error_points_at_its_place():
    with pytest.raises(pc.InputError) as caught:
        pc.Energy("I1 + ) - 3")
    text, marks = str(caught.value).splitlines()[1:]
    assert text[marks.index("^")] == ")"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"text": None}, "text or a SymPy"),
        ({"shape": 3}, "pair"),
        ({"shape": (0, 3)}, "limit"),
        ({"shape": (9, 9)}, "limit"),
        ({"text": "J", "shape": (3, 2)}, "square"),
        ({"text": "nu*I1", "params": {"mu": 1}}, "did you mean 'mu'"),
        ({"text": "C11*E11^2", "params": {"c11": 1}}, "case-sensitive"),
        ({"params": {"mu": np.nan}}, "mu.*NaN"),
        ({"params": {"mu": 1j}}, "real number"),
        ({"params": {"mu": "F11"}}, "mu.*is a name"),
        ({"params": {"A": np.zeros((2, 2, 2))}}, "A.*matrix"),
        ({"params": {"2x": 1}}, "cannot name"),
        ({"params": [1]}, "params must map"),
        ({"domain": ["J"]}, "comparison"),
        ({"domain": ["C >= I"]}, "not matrices"),
        ({"domain": ["1 >= 2"]}, "empty"),
        ({"text": X[0, 0], "shape": (3, 3)}, "shape"),
        ({"text": sympy.Symbol("E") * X[0, 0]}, "'E' is missing"),
        ({"text": X[0, 0] * sympy.MatrixSymbol("Y", 2, 2)[0, 0]}, "several matrix symbols"),
        ({"text": sympy.I * X[0, 0]}, "ImaginaryUnit"),
    ],
)
def test_bad_arguments_of_energy(arguments, message):
    with pytest.raises(pc.InputError, match=message):
        pc.Energy(**{"text": "I1", **arguments})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"W": "I1"}, "must be a polyconvex.Energy"),
        ({"F": np.eye(2)}, r"shape \(2, 2\).*\(3, 3\)"),
        ({"F": np.ones(9)}, "shape"),
        ({"F": [[1, 2], [3]]}, "equal length"),
        ({"F": "1 0; 0 1"}, "real numbers"),
        ({"F": 1j * np.eye(3)}, "real numbers"),
        ({"F": [np.eye(3), np.diag([1, np.nan, 1])]}, "F22 of the point at index 1 is NaN"),
        ({"F": np.diag([np.inf, 1, 1])}, "F11 is infinite"),
        ({"F": 1e200 * np.eye(3)}, "limit"),
        ({"order": 1}, "too low"),
        ({"order": 2.5}, "order"),
        ({"order": 8}, "predicted memory"),
        ({"order": 1000}, "predicted memory"),
        ({"W": pc.Energy("(F11+F12+F21)^30 + (|F|^2 - 1)^2")}, "predicted memory"),
        ({"tol": 0}, "tol"),
        ({"tol": np.nan}, "tol"),
        ({"kind": "quasiconvex"}, "kind"),
        ({"reduce": "no"}, "reduce"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_arguments_of_envelope(arguments, message):
    with pytest.raises(pc.InputError, match=message):
        pc.envelope(**{"W": pc.Energy(known.CUBIC_CRYSTAL), "F": np.eye(3), **arguments})
