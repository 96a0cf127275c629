"""Matrix expressions, whose entries are scalar trees."""

from dataclasses import dataclass
from fractions import Fraction

from audit.case import Array, Shape
from audit.terms import Term, term, total


@dataclass(frozen=True)
class Matrix:
    # Always safe to use as a factor.
    text: str
    rows: list[list[Term]]

    def spelt(self, text: str) -> "Matrix":
        return Matrix(text, self.rows)

    def __sub__(self, other: "Matrix") -> "Matrix":
        pairs = zip(self.rows, other.rows, strict=True)
        rows = [[a - b for a, b in zip(*pair, strict=True)] for pair in pairs]
        return Matrix(f"({self.text} - {other.text})", rows)

    def __matmul__(self, other: "Matrix") -> "Matrix":
        rows = [[_dot(row, column) for column in other.transposed().rows] for row in self.rows]
        return Matrix(f"({self.text}*{other.text})", rows)

    def __truediv__(self, divisor: Term) -> "Matrix":
        return Matrix(f"({self.text}/({divisor.text}))", [[x / divisor for x in row] for row in self.rows])

    def transposed(self) -> "Matrix":
        return Matrix(f"{self.text}.T", [list(column) for column in zip(*self.rows, strict=True)])

    def cofactor(self) -> "Matrix":
        sides = range(len(self.rows))
        return Matrix(f"cof({self.text})", [[_cofactor(self.rows, i, j) for j in sides] for i in sides])

    def inverse(self) -> "Matrix":
        return (self.cofactor().transposed() / self.determinant()).spelt(f"({self.text}^-1)")

    def determinant(self) -> Term:
        return _determinant(self.rows).spelt(f"det({self.text})")

    def trace(self) -> Term:
        return total([row[i] for i, row in enumerate(self.rows)]).spelt(f"tr({self.text})")

    def inner(self, other: "Matrix") -> Term:
        return _dot(self.entries(), other.entries()).spelt(f"inner({self.text}, {other.text})")

    def norm(self, bars: bool = True) -> Term:
        squares = total([x**2 for x in self.entries()])
        return Term("norm", (squares,), f"|{self.text}|" if bars else f"norm({self.text})")

    def entries(self) -> list[Term]:
        return [x for row in self.rows for x in row]


def variable(shape: Shape) -> Matrix:
    rows, columns = map(range, shape)
    return Matrix(
        "F", [[Term("entry", (), f"F{i + 1}{j + 1}", detail=(i, j)) for j in columns] for i in rows]
    )


def literal(values: Array) -> Matrix:
    rows = [[term(Fraction(x)) for x in row] for row in values.tolist()]
    return Matrix("[" + ", ".join(f"[{', '.join(x.text for x in row)}]" for row in rows) + "]", rows)


def _dot(left: list[Term], right: list[Term]) -> Term:
    return total([a * b for a, b in zip(left, right, strict=True)])


def _determinant(rows: list[list[Term]]) -> Term:
    if len(rows) <= 1:
        return rows[0][0] if rows else term(1)
    return _dot(rows[0], [_cofactor(rows, 0, j) for j in range(len(rows))])


def _cofactor(rows: list[list[Term]], i: int, j: int) -> Term:
    minor = _determinant([row[:j] + row[j + 1 :] for k, row in enumerate(rows) if k != i])
    return -minor if (i + j) % 2 else minor
