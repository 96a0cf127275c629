"""Taking formulas apart as text, and writing forms as text. The checker reads whatever is written here."""

from collections.abc import Callable, Container, Iterable, Mapping
from functools import cached_property

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, constant_term
from polyconvex._errors import InputError, ProofError
from polyconvex._language.syntax import Node, parse_formula
from polyconvex._proofs.composition.forms import Algebra, Form, Monomial
from polyconvex._proofs.composition.regions import Region, descendants

_MAX_NAMES = 60


def summands(text: str) -> list[str]:
    """The terms of a sum, or of a product with a sum among its factors; otherwise none."""
    node = parse_formula(text)
    if node.kind == "sum":
        signed = zip(("+", *node.operators), node.children, strict=True)
        return [child.text if sign == "+" else negated(child.text) for sign, child in signed]
    if node.kind == "negative":
        return list(map(negated, summands(node.children[0].text)))
    for operator, child in zip(("*", *node.operators), node.children, strict=False):
        if node.kind == "product" and operator != "/" and child.kind != "name":
            before, after = text[node.start : child.start], text[child.end : node.end]
            if terms := summands(child.text):
                return [f"{before}{term if child.kind == 'sum' else f'({term})'}{after}" for term in terms]
    return []


def outermost_layer(text: str, constants: Container[str], variable: str) -> tuple[str, str] | None:
    """For one function of a sum, as a neuron is: that function, and the sum."""

    def varies(node: Node) -> bool:
        return any(part.kind == "name" and part.label not in constants for part in descendants(node))

    node = top = parse_formula(text)
    while len(varying := list(filter(varies, node.children))) == 1:
        (node,) = varying
    if node is top or node.kind != "sum":
        return None
    return f"{text[: node.start]}{variable}{text[node.end :]}", node.text


def negated(text: str) -> str:
    node = parse_formula(text)
    if node.kind == "negative":
        return node.children[0].text
    return f"-({text})" if node.kind == "sum" or text.startswith("-") else f"-{text}"


def joined(texts: Iterable[str]) -> str:
    return " + ".join(texts).replace(" + -", " - ") or "0"


def replaced(text: str, old: str, new: str) -> str:
    """With `new`, a name or something in brackets, for each piece of the formula that is spelt `old`."""
    return _written(parse_formula(text), {respelled(old): new})


def respelled(text: str) -> str:
    """In ASCII, with every * and bracket written out, so that pieces can be cut out and put together."""
    return _written(parse_formula(text), {})


def _written(node: Node, changes: Mapping[str, str]) -> str:
    if changes and (plain := _written(node, {})) in changes:
        return changes[plain]
    bare = [_written(child, changes) for child in node.children]

    def bracketed(*kinds: str) -> list[str]:
        pairs = zip(node.children, bare, strict=True)
        return [
            f"({text})" if c.kind in kinds and text not in changes.values() else text for c, text in pairs
        ]

    def chained(texts: list[str], gap: str) -> str:
        return texts[0] + "".join(f"{gap}{o}{gap}{t}" for o, t in zip(node.operators, texts[1:], strict=True))

    match node.kind:
        case "sum" | "relation":
            return chained(bracketed("sum") if node.kind == "sum" else bare, " ")
        case "product":
            return chained([bracketed("sum", "product")[0], *bracketed("sum", "product", "negative")[1:]], "")
        case "negative":
            return "-" + bracketed("sum", "product", "negative")[0]
        case "power" | "transpose":
            texts = bracketed("sum", "product", "negative", "power", "transpose")
            return "^".join(texts) if node.kind == "power" else f"{texts[0]}.T"
        case "list":
            return f"[{', '.join(bare)}]"
        case "call":
            short = node.label == "norm" and len(bare) == 1 and "|" not in bare[0]
            return f"|{bare[0]}|" if short else f"{node.label}({', '.join(bare)})"
    return node.label


def raised(base: str, exponent: fmpq | int) -> str:
    if exponent == 1 or base == "1":
        return base
    return f"{_bracketed(base)}^{_bracketed(str(exponent))}"


def product(coefficient: fmpq | int, factors: Iterable[str]) -> str:
    factors = [text for text in factors if text != "1"]
    if coefficient == 1 and len(factors) == 1:
        return factors[0]
    rest = "*".join(f"({text})" if parse_formula(text).kind == "sum" else text for text in factors)
    if not rest:
        return str(coefficient)
    return rest if coefficient == 1 else f"-{rest}" if coefficient == -1 else f"{coefficient}*{rest}"


def spelt(f: Form, algebra: Algebra, polynomial: Callable[[Poly], str]) -> str:
    def atom(k: int) -> str:
        kind, arguments, number, _ = algebra.atoms[k]
        texts = [spelt(g, algebra, polynomial) for g in arguments]
        if kind == "where":
            texts[0] += " >= 0"
        return {"singular": f"s{number + 1}", "base": "".join(texts)}.get(kind, f"{kind}({', '.join(texts)})")

    def term(monomial: Monomial, poly: Poly) -> str:
        powers = [raised(atom(k), exponent) for k, exponent in monomial]
        return (
            product(constant_term(poly), powers)
            if poly.is_constant()
            else product(1, [polynomial(poly), *powers])
        )

    return joined(term(*item) for item in f.items())


class Vocabulary:
    """Short names for polynomials: the invariants, and whatever the energy's own text has spelt out."""

    def __init__(self, region: Region) -> None:
        self.region = region

    @cached_property
    def _names(self) -> list[tuple[Poly, str]]:
        expander, names = self.region.reader.expander(), list[tuple[Poly, str]]()
        nodes = descendants(parse_formula(respelled(self.region.W.text)))
        nodes = (node for node in nodes if "exp(" not in node.text and "log(" not in node.text)
        written = (f"{node.text}^2" if node.label == "norm" else node.text for node in nodes)
        for text in dict.fromkeys(["J", "det(F)", "I1", "|F|^2", "I2", *written]):
            try:
                poly = expander.scalar(parse_formula(text))
            except InputError:
                continue
            if not poly.is_constant() and len(names) < _MAX_NAMES:
                names.append((poly, text))
        return names

    def multiple(self, poly: Poly) -> tuple[Poly, str]:
        """A multiple of the polynomial that has a name; or else itself, written out."""
        for known, text in self._names:
            if known * poly.leading_coefficient() == poly * known.leading_coefficient():
                return known, text
        return poly, str(poly)

    def spellings(self, poly: Poly) -> list[str]:
        return [text for known, text in self._names if known == poly]

    def polynomial(self, poly: Poly) -> str:
        if poly.is_constant():
            return str(poly)
        for known, text in self._names:
            ratio = poly.leading_coefficient() / known.leading_coefficient()
            if (rest := poly - ratio * known).is_constant():
                return joined([product(ratio, [text]), *([str(constant_term(rest))] if rest else [])])
        try:
            constant, factors = self.region.factors(self.region.plain(poly))
        except ProofError:
            return str(poly)
        if sum(count for _, count in factors) < 2:
            return str(poly)
        return product(constant, (raised(self.polynomial(g[()]), count) for g, count in factors))

    def form(self, f: Form) -> str:
        return spelt(f, self.region, self.polynomial)


def _bracketed(text: str) -> str:
    return text if parse_formula(text).kind in ("name", "number", "call") else f"({text})"
