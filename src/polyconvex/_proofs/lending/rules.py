"""The rules for isotropic functions of 3×3 matrices that do not change with the volume.

Both rest on functions that are convex in the signed singular values, and so in the matrix.
"""

from typing import Any

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, homogeneous_parts
from polyconvex._errors import ProofError
from polyconvex._language.isotropy import is_isotropic
from polyconvex._proofs.composition.forms import Form, Sign
from polyconvex._proofs.composition.regions import Region
from polyconvex._proofs.lending.chamber import Chamber
from polyconvex._proofs.polyconvexity import ISOTROPY_THEOREM
from polyconvex._proofs.reading import fields, items, number, tag


def distortion_exponent(region: Region) -> fmpq:
    return fmpq(3, 5) if region.is_incompressible else fmpq(4, 5)


def distortion(region: Region, f: Form, step: Any) -> None:
    """f = (w₁·(Ī₁ − 3) + w₂·(Ī₂ − 3))^e.

    The largest root u of u³ − I₁·u + 2J is the largest eigenvalue of −[0 ν₃ ν₂; ν₃ 0 ν₁; ν₂ ν₁ 0], and so
    convex in F. For v = u/J^(1/3) we have Ī₁ = v² + 2/v, and v^(3/2) is polyconvex. (v² + 2/v − 3)^e grows
    for v ≥ 1, and is convex in v for e = 3/5, and in v^(3/2) for e = 4/5. Where J = 1 the same holds for
    cof F, and f is a norm of the two.
    """
    weights = [number(weight) for weight in items(fields(step, ["step", "weights"])[1], 2)]
    _check_setting(region, uses_cofactor=weights[1] != 0)
    if min(weights) < 0:
        raise ProofError("the weights must not be negative")
    excesses = (region.minus(region.isochoric_invariant(k), region.plain(3)) for k in (1, 2))
    total = region.add(*map(region.scaled, excesses, weights))
    region.require(f, region.power(total, distortion_exponent(region)), "the power of the distortion")
    region.meter.theorems.add(ISOTROPY_THEOREM)


def signed_stretches(region: Region, f: Form, step: Any) -> None:
    """f = Ψ(p, r) for p = σ₁ and r = σ₁ + σ₂ − σ₃, which are convex in the matrix.

    Where the determinant is 1, the pairs (p, r) fill the convex set p ≤ r ≤ 2p − 1/p². Ψ must be convex on
    it, and not fall inwards from its edges σ₂ = σ₃ and σ₁ = σ₂; then it falls in neither variable. Where J
    varies, the same is asked in p^(3/2) and r^(3/2) of F/J^(1/3). Those are polyconvex, and fill a convex set
    too. A bound on Σ σᵢ², which is convex and grows in either pair, keeps all this true.
    """
    _, _, bound = fields(step, ["step", "size"], bound=None)
    size = int(tag(step, "size", ["1", "2"]))
    _check_setting(region, uses_cofactor=size == 2)
    sign, bound = Sign.POSITIVE, None if bound is None else number(bound)
    if bound is not None and not (
        sign := region.sign(region.minus(region.plain(bound), region.isochoric_invariant(size)))
    ):
        raise ProofError("the invariant was not shown to stay below the bound")
    if not is_isochoric(region, f):
        raise ProofError("the function was not shown to be isotropic, and to keep its value when F is scaled")
    chamber = Chamber(bound, sign, region.meter)
    values = chamber.values if size == 1 else [chamber.power(value, -1) for value in chamber.values[::-1]]
    psi = region.mapped(f, chamber, lambda poly: chamber.on_diagonal(poly, size == 2), values)
    p, r = chamber.values[0], chamber.minus(chamber.add(*chamber.values[:2]), chamber.values[2])

    def bracket(g: Form, h: Form) -> Form:
        g_a, g_b, h_a, h_b = (chamber.derivative(x, k) for x in (g, h) for k in (0, 1))
        return chamber.minus(chamber.times(g_a, h_b), chamber.times(g_b, h_a))

    def gradient(g: Form) -> tuple[Form, Form]:
        inverse = chamber.power(bracket(p, r), -1)
        return chamber.times(bracket(g, r), inverse), chamber.times(bracket(p, g), inverse)

    slopes = gradient(psi)
    if not all(chamber.is_nonnegative_on_edge(slope, k) for k, slope in enumerate(slopes)):
        raise ProofError("the function was not shown to increase where two singular values meet")
    (pp, pr), (_, rr) = map(gradient, slopes)
    if not region.is_incompressible:
        pp, rr = (
            chamber.minus(second, chamber.times(slope, chamber.power(chamber.scaled(x, 2), -1)))
            for second, slope, x in zip((pp, rr), slopes, (p, r), strict=True)
        )
    trace = chamber.add(pp, rr)
    if not (
        chamber.known_sign(trace)
        and chamber.known_sign(chamber.minus(chamber.times(pp, rr), chamber.times(pr, pr)))
    ):
        raise ProofError("the function was not shown to be convex in s1 and s1 + s2 - s3")


def is_isochoric(region: Region, f: Form) -> bool:
    """Whether the formula f is isotropic, and has the same value at F/J^(1/3). It needs J > 0."""
    if not is_isotropic([poly for term in region.nested_terms(f) for poly in term.values()], (3, 3)):
        return False
    if region.is_incompressible:
        return True
    scale = region.power(region.determinant or {}, fmpq(-1, 3))

    def scaled(poly: Poly) -> Form:
        parts = homogeneous_parts(poly).items()
        return region.add(
            *(region.times(region.plain(part), region.power(scale, size)) for size, part in parts)
        )

    return region.same(
        f, region.mapped(f, region, scaled, [region.times(s, scale) for s in region.singular_values()])
    )


def _check_setting(region: Region, uses_cofactor: bool) -> None:
    if region.W.shape != (3, 3) or region.sign(region.determinant or {}) < Sign.POSITIVE:
        raise ProofError("it applies to 3×3 matrices with J > 0")
    if uses_cofactor and not region.is_incompressible:
        raise ProofError("it applies to the cofactor only where J = 1")
