"""Seeded fuzzing: any text is an energy or an InputError, and any file a proof or a ProofError."""

import contextlib
import json
import random
from pathlib import Path

import numpy as np
import pytest

import polyconvex as pc

SAMPLES = [p.read_bytes() for p in sorted((Path(__file__).parents[1] / "samples").glob("proof-v1-*"))]
SAMPLES = [sample for sample in SAMPLES if len(sample) < 4000]
LEAVES = "F F I C E J I1 F11 F12 A a mu 0 1 2 0.5 1e60 1e-60"
FORMS = (
    "({}+{}) ({}-{}) {}*{} {}/{} {}^2 {}^0 {}^-2 ({})^({}) |{}|^2 |{}| -{} ({}).T det({}) cof({}) tr({}) "
    "inner({},{}) diag({},{}) [{},{}] sqrt({}) abs({})^2"
)
WORDS = (
    "F X I C E J I1 I2 I3 F11 F21 F33 C12 A a mu s1 det( cof( tr( inner( norm( diag( sqrt( abs( log( min( "
    "+ - * / ^ ** @ ( ) ) [ ] , | | .T <= >= == < 0 1 2 3 0.5 1e9 1e-400 1e999999 99999999 . e"
)
TOKENS = [*WORDS.split(), " ", "\n", "\0", "²", "٣", "\\", "'", "_", "\ud800"]
JUNK = [None, True, 0, -1, 1.5, 10**30, "", "0", "1/0", "-", "inf", "F11", "J^64", "é", [], [[]], ["1"], {}]


def formula(chance, depth):
    """Mostly well formed, so that it gets past the parser and into the expansion."""
    if depth == 0:
        return chance.choice(LEAVES.split())
    shape = chance.choice(FORMS.split())
    return shape.format(*(formula(chance, chance.randrange(depth)) for _ in range(2)))


@pytest.mark.parametrize("seed", range(3))
def test_the_energy_parser(seed):
    chance, accepted = random.Random(seed), 0
    for _ in range(700):
        text = formula(chance, 4) if chance.random() < 0.6 else ""
        for _ in range(chance.choice([0, 0, 1]) if text else chance.randint(0, 9)):
            place = chance.randint(0, len(text))
            text = text[:place] + chance.choice(TOKENS) + text[place:]
        shape = chance.choice([(1, 1), (2, 2), (2, 2), (3, 2)])
        domain = [formula(chance, 1) + chance.choice(["<=", "==", ">"]) + formula(chance, 1)] * (
            chance.random() < 0.2
        )
        with contextlib.suppress(pc.InputError):
            W = pc.Energy(text, shape, {"A": [[1, 2], [0, 1]], "a": [1, 2], "mu": 3}, domain)
            assert not np.isnan(W(np.full(shape, 0.5)))
            accepted += 1
    assert accepted > 50


def mutated(value, chance, parts):
    """The value with one part somewhere inside replaced, dropped or repeated."""
    if not isinstance(value, dict | list) or not value or chance.random() < 0.1:
        return chance.choice(JUNK + parts)
    key, copy = chance.choice(list(value) if isinstance(value, dict) else range(len(value))), value.copy()
    roll = chance.random()
    if roll < 0.05:
        del copy[key]
    elif roll < 0.1 and isinstance(copy, list):
        copy.append(copy[key])
    else:
        copy[key] = mutated(copy[key], chance, [*parts, copy[key]])
    return copy


@pytest.mark.parametrize("seed", range(3))
def test_the_proof_reader(seed, tmp_path):
    chance, file, refused = random.Random(seed), tmp_path / "proof.json", 0
    steps = [json.loads(sample)["certificate"] for sample in SAMPLES]
    for _ in range(500):
        data = bytearray(chance.choice(SAMPLES))
        if chance.random() < 0.3:
            data[chance.randrange(len(data))] = chance.choice(b'0123456789-+*/^"[]{}, F\xff')
        else:
            data = json.dumps(mutated(json.loads(data), chance, steps[:3])).encode()
        file.write_bytes(data)
        try:
            assert pc.verify(file).latex()
        except pc.ProofError as error:
            refused += bool(str(error))
    assert refused > 400
