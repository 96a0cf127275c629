"""How often each family, shape and domain is drawn. Shares fall with the cost of a call."""

from typing import NamedTuple

from audit.case import Shape
from audit.drawing import domains, families, physical, rule_edges
from audit.drawing.domains import DomainFamily
from audit.drawing.families import Family

# Every third energy comes from the wide mix.
WIDE_STRIDE = 3


class Mix(NamedTuple):
    families: dict[Family, int]
    domains: dict[DomainFamily, int]
    shapes: dict[Shape, int]
    shapes_by_family: dict[Family, dict[Shape, int]]
    domains_by_family: dict[Family, dict[DomainFamily, int]]


CHEAP = Mix(
    {families.polynomial: 1},
    {
        domains.none: 66,
        domains.one_sided: 12,
        domains.orientation: 12,
        domains.equation: 7,
        domains.bounded: 3,
    },
    {(1, 1): 26, (1, 2): 22, (2, 1): 22, (2, 2): 28, (3, 2): 2},
    {},
    {},
)
WIDE = Mix(
    {
        families.polynomial: 10,
        families.near_threshold: 12,
        families.kinks: 14,
        families.branches: 13,
        families.roots: 8,
        families.quotients: 8,
        families.logarithms: 10,
        families.networks: 7,
        families.stretches: 4,
        families.materials: 5,
        families.nested: 9,
        rule_edges.rubbers: 2,
        rule_edges.locking: 2,
        rule_edges.signed_sums: 2,
        rule_edges.layers: 1,
        rule_edges.parametric: 3,
        physical.softening: 3,
        physical.crystals: 1,
        physical.strains: 2,
    },
    {
        domains.none: 55,
        domains.bounded: 17,
        domains.one_sided: 8,
        domains.orientation: 8,
        domains.thin: 6,
        domains.equation: 4,
        domains.arbitrary: 2,
    },
    {(1, 1): 68, (1, 2): 10, (2, 1): 8, (2, 2): 12, (3, 2): 1, (3, 3): 1},
    {
        families.polynomial: {(1, 1): 20, (1, 2): 15, (2, 1): 15, (2, 2): 25, (3, 2): 5, (3, 3): 20},
        families.stretches: {(1, 1): 25, (1, 2): 10, (2, 1): 10, (2, 2): 49, (3, 2): 2, (3, 3): 4},
        families.materials: {(1, 1): 30, (2, 2): 60, (3, 3): 10},
        rule_edges.rubbers: {(3, 3): 1},
        rule_edges.locking: {(2, 2): 3, (3, 3): 1},
        rule_edges.signed_sums: {(2, 2): 3, (3, 3): 1},
        rule_edges.layers: {(2, 2): 1},
        rule_edges.parametric: {(2, 2): 1},
        physical.softening: {(2, 2): 2, (3, 3): 1},
        physical.crystals: {(3, 3): 1},
        physical.strains: {(1, 1): 1, (2, 1): 1, (2, 2): 4, (3, 2): 2, (3, 3): 2},
    },
    {
        physical.strains: {domains.none: 1},
        rule_edges.rubbers: {domains.incompressible: 3, domains.orientation: 1},
        rule_edges.locking: {domains.incompressible: 1, domains.orientation: 1, domains.bounded_stretch: 2},
        rule_edges.signed_sums: {domains.incompressible: 2, domains.orientation: 2, domains.none: 1},
        rule_edges.parametric: {domains.incompressible: 1, domains.orientation: 2, domains.none: 1},
        physical.softening: {domains.incompressible: 1, domains.orientation: 1, domains.none: 2},
        physical.crystals: {domains.incompressible: 1, domains.orientation: 2},
    },
)
