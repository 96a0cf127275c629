"""Both checkers accept the samples, and refuse whatever does not follow."""

import copy
import json
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from evidence import check_twice as check
from flint import fmpq, fmpq_mat
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from known import rotations
from scipy import optimize

import polyconvex as pc
from polyconvex._algebra.ldl import ldl

FOLDER = Path(__file__).parents[1] / "samples"
SAMPLES = {
    p.stem.removeprefix("proof-v1-"): json.loads(p.read_text()) for p in sorted(FOLDER.glob("proof-v1-*"))
}
CLAIMS = {"measure": "not polyconvex", "rank-one": "not rank-one convex", "envelope": "envelope"}
CLAIMS |= {"orthants": "envelope", "balls": "not rank-one convex"}
PROOFS = [name for name in SAMPLES if name not in CLAIMS]
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
NO_SQUARES = {"squares": []}


def places(value, path=()):
    """The path to each string in a document."""
    if isinstance(value, str):
        yield path
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places(item, (*path, key))


def changed(document, path, change):
    holder = result = copy.deepcopy(document)
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = change(holder[path[-1]])
    return result


def written(text, shape, certificate, domain=(), claim=None):
    return {
        "format": "polyconvex proof",
        "version": 1,
        "energy": {"text": text, "shape": list(shape), "domain": list(domain)},
        "claim": claim or {"kind": "polyconvex"},
        "certificate": certificate,
    }


def square(basis, weight, *factors):
    return {"basis": [basis], "gram": [[weight]], "factors": list(factors)}


def lifted(g, *squares, **more):
    return {"step": "lifted", "g": g, "nonnegative": {"squares": list(squares), **more}}


def on_domain(step, *inequalities):
    return {"step": "domain", "inequalities": list(inequalities), "then": step}


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_of_version_1(name):
    proof = pc.verify(FOLDER / f"proof-v1-{name}.json")
    assert proof.claim == CLAIMS.get(name, "polyconvex")
    assert SAMPLES[name]["energy"]["text"] in proof.statement
    assert bool(proof.theorems) == bool(
        re.search('"isotropic"|"singular-|"distortion"', json.dumps(SAMPLES[name]))
    )


def test_the_example_in_the_documentation():
    page = (Path(__file__).parents[2] / "docs" / "proof-format.md").read_text(encoding="utf-8")
    assert check(json.loads(re.search(r"```json\n(.*?)```", page, re.DOTALL)[1])).claim == "polyconvex"


@pytest.mark.parametrize(
    ("unused", "families", "limit"),
    [
        ("composed|box", {"composition", "lending", "boxes"}, 3000),
        ("distortion|signed-|box", {"lending", "boxes"}, 4400),
        ("^$", set(), 5200),
    ],
)
def test_a_family_of_rules_loads_only_when_it_is_used_and_nothing_numerical(unused, families, limit):
    code = (
        "import json, sys, polyconvex; list(map(polyconvex.verify, sys.argv[1:]));"
        "print(json.dumps({name: getattr(module, '__file__', '') for name, module in sys.modules.items()}))"
    )
    files = [path for path in FOLDER.glob("proof-*.json") if not re.search(unused, path.read_text().strip())]
    command = [sys.executable, "-c", code, *files]
    loaded = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    assert "polyconvex._proofs.checker" in loaded
    assert not loaded.keys() & {"numpy", "scipy", "clarabel", "qics", "numba", "polyconvex._sos"}
    assert not loaded.keys() & {f"polyconvex._proofs.{family}" for family in families}
    ours = [Path(file) for name, file in loaded.items() if name.split(".")[0] == "polyconvex"]
    assert sum(file.read_bytes().count(b"\n") for file in ours) <= limit


@SEEDED
@given(st.data(), st.sampled_from([name for name in SAMPLES if name != "orthants"]))
def test_a_changed_number_in_a_certificate_is_refused(data, name):
    """Offsets and atoms are left to the next test: another choice of them can be a proof too."""
    document = SAMPLES[name]
    kinds = {"gram", "q", "g", "energy", "times", "coefficients", "weights"}
    path = data.draw(
        st.sampled_from([p for p in places(document) if p[0] == "certificate" and kinds & set(p)])
    )
    step = data.draw(st.fractions(-2, 2).filter(bool)) / 10 ** data.draw(st.sampled_from([0, 9, 40]))

    def nudged(text):
        first = re.match(r"(-?)([0-9/]*)\*?(.*)", text)
        coefficient = Fraction(first[1] + (first[2] or "1")) + step
        return f"{coefficient}{'*' if first[3][:1].isalpha() else ''}{first[3]}"

    with pytest.raises(pc.ProofError):
        check(changed(document, path, nudged))


@SEEDED
@given(st.data(), st.sampled_from(["measure", "rank-one"]))
def test_a_changed_atom_is_refused_unless_the_measure_still_refutes(data, name):
    path = data.draw(st.sampled_from([p for p in places(SAMPLES[name]) if "atoms" in p]))
    step = data.draw(st.fractions(-3, 3, max_denominator=20))
    document = changed(SAMPLES[name], path, lambda text: str(Fraction(text) + step))
    W = check(SAMPLES[name]).energy
    weights, atoms = (
        np.vectorize(lambda x: float(Fraction(x)))(document["certificate"][k]) for k in ("weights", "atoms")
    )
    mean = np.tensordot(weights, atoms, 1)
    gap = W(mean) - weights @ W(atoms)
    assume(abs(gap) > 1e-9)
    if gap > 0 and np.allclose(weights @ pc.minors(atoms), pc.minors(mean), rtol=0, atol=1e-11):
        assert check(document).verdict == "not polyconvex"
    else:
        with pytest.raises(pc.ProofError):
            check(document)


@SEEDED
@given(
    st.sampled_from([name for name in PROOFS if name != "lending"]),
    st.integers(0, 60),
    st.sampled_from(["F11^2", "I1^2", "I1^5"]),
)
def test_a_changed_energy_is_refused(name, digits, term):
    """The rule for lending holds no formula, so it proves nearby energies too."""
    with pytest.raises(pc.ProofError):
        check(changed(SAMPLES[name], ("energy", "text"), lambda text: f"{text} - 1e-{digits}*{term}"))


@SEEDED
@given(st.fractions(-1, 1))
def test_a_counterexample_does_not_carry_over_to_a_polyconvex_parameter(gamma):
    with pytest.raises(pc.ProofError, match="does not beat"):
        check(changed(SAMPLES["measure"], ("energy", "params", "gamma"), lambda _: str(gamma)))


@SEEDED
@given(st.sampled_from(["inequality", "equation"]), st.sampled_from([">=", "<=", "=="]), st.fractions(-3, 3))
def test_a_changed_domain_is_refused(name, relation, bound):
    domain = [f"J {relation} {bound}"]
    assume(domain != SAMPLES[name]["energy"]["domain"])
    with pytest.raises(pc.ProofError):
        check(changed(SAMPLES[name], ("energy", "domain"), lambda _: domain))


@SEEDED
@given(st.sampled_from(["lower", "upper"]), st.fractions(0, 1), st.integers(0, 9))
def test_a_bound_may_be_loosened_but_not_moved_past_the_envelope(side, share, digits):
    """The sample's envelope is 0."""
    step = (share + 1) / 10**digits * (1 if side == "lower" else -1)
    assert check(changed(SAMPLES["envelope"], ("claim", side), lambda _: str(-step))).claim == "envelope"
    with pytest.raises(pc.ProofError):
        check(changed(SAMPLES["envelope"], ("claim", side), lambda _: str(step)))


@pytest.mark.parametrize("name", SAMPLES)
def test_the_opposite_claim_is_refused(name):
    with pytest.raises(pc.ProofError):
        check(SAMPLES[name] | {"claim": {"kind": "not polyconvex" if name in PROOFS else "polyconvex"}})


ISOTROPIC = {"step": "isotropic", "theorem": "Wiedemann and Peter, arXiv 2304.08385"}
FLATTENING = {"step": "substitution", "left": [["0"]], "right": [["1"]], "offset": [["0"]]}
AT_ZERO = {"kind": "envelope", "envelope": "convex", "at": [["0"]], "lower": "0", "upper": "inf"}
FALSE_PROOFS = {
    "not positive semidefinite": written("-F11^2", (1, 1), lifted("-F11^2", square("dF11", "-2"))),
    "may vanish": written("-F11^2", (1, 1), lifted("-F11^2", multiplier=["0"])),
    "Y alone": written(
        "-F11^2", (1, 1), {"step": "first-order", "q": ["-2*Y11 - H11"], "nonnegative": NO_SQUARES}
    ),
    "minors alone": written("0", (1, 1), lifted("dF11")),
    "not an isotropic": written("-F12^2", (2, 2), ISOTROPIC | {"then": lifted("0")}),
    "invertible": written("-F11^2", (1, 1), FLATTENING | {"then": lifted("0")}),
    "do not add up": written("-F11^2", (1, 1), {"step": "sum", "terms": []}),
    "must be one of 'domain'": written("0", (1, 1), lifted("0"), ["F11^2 >= 1"]),
    "list of 1": written("0", (1, 1), on_domain(lifted("0")), ["F11^2 >= 1"]),
    "not affine": written("0", (1, 1), on_domain(lifted("0")), ["F11^2 == 1"]),
    "not one of the domain's inequalities": written(
        "-F11^3",
        (1, 1),
        on_domain(lifted("-F11^3", square("dF11", "6", "-F11")), lifted("-F11")),
        ["F11 >= 0"],
    ),
    "not one of the domain's equations": written(
        "-F11^2", (1, 1), lifted("0") | {"ideal": [{"equation": "F11", "times": "-F11"}]}
    ),
    # The factor agrees with J on matrices, but is not concave in the minors.
    "a factor is not": written(
        "J^3",
        (2, 2),
        on_domain(lifted("J^3", square("dJ", "6", "F11*F22 - F12*F21")), lifted("-J")),
        ["J >= 0"],
    ),
    # F11²·(−1) = −F11·F11 holds, and says nothing on the domain F11 = 0.
    "multiplier may vanish": written(
        "-1",
        (1, 1),
        {
            "step": "bracket",
            "lower": {
                "step": "minorant",
                "coefficients": ["0", "0"],
                "nonnegative": NO_SQUARES
                | {"multiplier": ["F11"], "ideal": [{"equation": "F11", "times": "-F11"}]},
            },
        },
        ["F11 == 0"],
        AT_ZERO,
    ),
    "orthant - is missing": written(
        "F11^3",
        (1, 1),
        {
            "step": "bracket",
            "lower": {
                "step": "orthants",
                "coefficients": ["0", "0"],
                "cases": [{"signs": "+", "nonnegative": {"squares": [square("F11", "1", "F11")]}}],
            },
        },
        claim=AT_ZERO,
    ),
    "must be positive": written(
        "F11^2",
        (1, 1),
        {"step": "measure", "weights": ["2", "-1"], "atoms": [[["1"]], [["2"]]]},
        claim={"kind": "not polyconvex"},
    ),
    "outside the domain": changed(SAMPLES["rank-one"], ("energy", "domain"), lambda _: ["J >= 9"]),
    "two atoms": SAMPLES["measure"] | {"claim": {"kind": "not rank-one convex"}},
    "rotations": changed(
        SAMPLES["envelope"], ("certificate", "lower", "left"), lambda _: [["1", "0"], ["0", "-1"]]
    ),
    "another mean": changed(SAMPLES["envelope"], ("claim", "at", 0, 0), lambda _: "3/11"),
    "does not separate|differ": changed(SAMPLES["envelope"], ("claim", "lower"), lambda _: "inf"),
    "unknown key": changed(SAMPLES["wells"], ("claim",), lambda claim: claim | {"also": "convex"}),
}


@pytest.mark.parametrize("message", FALSE_PROOFS)
def test_each_hypothesis_is_checked(message):
    with pytest.raises(pc.ProofError, match=message):
        check(FALSE_PROOFS[message])


@SEEDED
@given(
    st.lists(st.lists(st.integers(-2, 2), min_size=4, max_size=4), min_size=1, max_size=4), st.integers(0, 3)
)
def test_ldl_against_eigenvalues(rows, negatives):
    factor = np.array(rows)
    matrix = factor.T @ (np.where(np.arange(len(rows)) < negatives - 1, -1, 1)[:, None] * factor)
    exact = [[fmpq(int(x), 3) for x in row] for row in matrix]
    squares = ldl(exact)
    assert (squares is not None) == (np.linalg.eigvalsh(matrix)[0] > -1e-9)
    if squares is not None:
        total = sum((d * fmpq_mat([r]).transpose() * fmpq_mat([r]) for d, r in squares), fmpq_mat(4, 4))
        assert total == fmpq_mat(exact) and len(squares) == np.linalg.matrix_rank(matrix)


def test_the_lemma_behind_the_isotropic_step():
    """Principal minors of R·diag(ν)·Q are convex combinations of those of ν's even signed permutations."""
    rng, principal = np.random.default_rng(0), [0, 4, 8, 9, 13, 17, 18]
    signs = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    orders = [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)]
    for nu, R, Q in zip(rng.standard_normal((40, 3)), rotations(rng, 40), rotations(rng, 40), strict=True):
        corners = pc.minors([np.diag(nu[list(order)] * sign) for order in orders for sign in signs])[
            :, principal
        ]
        target = np.append(pc.minors(R * nu @ Q)[principal], 1)
        assert optimize.nnls(np.vstack([corners.T, np.ones(24)]), target)[1] < 1e-9
