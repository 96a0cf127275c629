"""The energy with a given seed and index."""

from fractions import Fraction
from random import Random
from typing import TypeVar

import numpy as np

from audit.case import Array, Case, Shape
from audit.drawing import families
from audit.drawing.mixes import CHEAP, WIDE, WIDE_STRIDE
from audit.drawing.vocabulary import Vocabulary
from audit.terms import Term, term

Choice = TypeVar("Choice")

RESCALED_SHARE = 0.06


def draw_case(seed: int, index: int) -> Case:
    chance = Random(f"{seed} {index}")
    mix = WIDE if index % WIDE_STRIDE == 0 else CHEAP
    family = _pick(chance, mix.families)
    shape = _pick(chance, mix.shapes_by_family.get(family, mix.shapes))
    domain = _pick(chance, mix.domains_by_family.get(family, mix.domains))
    isotropic = shape == (3, 3) or (shape == (2, 2) and chance.random() < 0.5)
    at_identity = family in mix.domains_by_family
    rescaled = (
        not (isotropic or at_identity or family is families.materials) and chance.random() < RESCALED_SHARE
    )
    length = Fraction(2) ** chance.choice([-20, -10, 10, 20]) if rescaled else Fraction(1)
    centre = np.eye(*shape) if at_identity else float(length) * _centre(chance, shape)
    words = Vocabulary(chance, centre, length, isotropic)
    energy = _with_extremes(words, family(words))
    conditions = tuple(domain(words))
    return Case(
        energy, centre, conditions, words.params, float(length), family.__name__, domain.__name__, words.over
    )


def _pick(chance: Random, shares: dict[Choice, int]) -> Choice:
    return chance.choices(list(shares), list(shares.values()))[0]


def _centre(chance: Random, shape: Shape) -> Array:
    """Entries have few bits, so that a kink can pass through the point exactly."""
    if chance.random() < 0.6:
        return np.eye(*shape)
    return np.eye(*shape) + np.reshape([chance.randint(-3, 3) / 8 for _ in range(shape[0] * shape[1])], shape)


def _with_extremes(words: Vocabulary, energy: Term) -> Term:
    """One energy in five gets an extreme unit, offset, tilt or penalty."""
    draw, power = words.chance.random(), Fraction(10) ** words.chance.choice([3, 6, 9, 12])
    if draw < 0.08:
        return term(power ** words.chance.choice([1, -1, 5, -5])) * energy
    if draw < 0.11:
        return energy + power * words.chance.choice([1, -1])
    if draw < 0.14:
        return energy + power * (words.J if words.isotropic else words.entry())
    if draw < 0.2:
        return energy + power * words.strain() ** 2
    return energy
