"""`express` against sparse elimination, which solves the same equations another way."""

from random import Random

from flint import fmpq

from polyconvex._algebra.elimination import RIGHT, coefficient_rows, eliminate
from polyconvex._algebra.polynomials import combination, express, ring_of
from polyconvex._algebra.terms import monomials


def test_express_finds_the_combination_that_favours_the_first_polynomials():
    ring, chance, outcomes = ring_of("xy"), Random(0), set()
    basis = monomials(ring, 2)
    for _ in range(200):
        target, *polys = (
            combination(
                [fmpq(chance.choice([0, 0, 0, 1, -2]), chance.randint(1, 3)) for _ in basis], basis, ring
            )
            for _ in range(chance.randint(1, 9))
        )
        solved = eliminate(coefficient_rows([(RIGHT, target), *enumerate(polys)]), range(len(polys)))
        expected = None if solved is None else [solved.get(j, {}).get(RIGHT, 0) for j in range(len(polys))]
        assert express(target, polys) == expected
        outcomes.add(expected is None)
    assert outcomes == {True, False}
