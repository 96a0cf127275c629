"""The search for a proof: structure first, then the two tests at rising cost."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from polyconvex._algebra.polynomials import Poly, degree, homogeneous_parts
from polyconvex._certify.counterexamples.curvatures import looks_elliptic
from polyconvex._certify.curved_part import curved_part
from polyconvex._certify.sos.ansatz import Found
from polyconvex._certify.sos.normal_form import NormalForm
from polyconvex._certify.sos.schedule import Test, lifted_test, rising_tests, weights
from polyconvex._certify.sos.splitting import centred, narrowed
from polyconvex._errors import ProofError, TooLarge
from polyconvex._language.problem import Problem
from polyconvex._language.rewriting import on_diagonals, substituted
from polyconvex._proofs.polyconvexity import ISOTROPY_THEOREM, reduced
from polyconvex._proofs.variables import matrix_shape
from polyconvex._reports.documents import Step, ideal
from polyconvex._runtime.activities import doing
from polyconvex._sos.interior import NoInterior

# Work is counted in the Gram entries of the semidefinite programs that are solved.
QUICK_ENTRIES, QUICK_WORK = 1200, 25_000  # in one program, and in all those of the first pass
MAX_ENTRIES, MAX_WORK = 12_000, 50_000  # likewise for the second pass
_SOLVE_COST = 150


class Prover:
    """Keeps the budget, the record of attempts, and the best floating-point certificate of the whole."""

    def __init__(self, top: int | None = None, work: int = MAX_WORK) -> None:
        self.top, self.work = top, work  # `top` limits the degree of q and of g
        self.attempts: list[str] = []
        self.numerical: Found | None = None
        self._cut_short: set[tuple[str, ...]] = set()
        self._outcomes: dict[tuple[str, ...], Found | None] = {}

    def quadratic(self, problem: Problem) -> Step | None:
        """A convex quadratic in the minors, on all matrices."""
        free = _unconstrained(problem)
        weight = weights(free)[0]
        if weight > 2 * degree(free.minors[-1]) or weight % 2:
            return None
        return self.exact(self.run(free, lifted_test(weight, 2), "", QUICK_ENTRIES))

    def prove(self, problem: Problem, terms: Sequence[Poly], limit: int) -> Step | None:
        """An exact proof whose programs have at most `limit` entries each. Each pass has its own budget."""
        self.work = QUICK_WORK if limit <= QUICK_ENTRIES else MAX_WORK
        self._outcomes = {key: found for key, found in self._outcomes.items() if key not in self._cut_short}
        for candidate in (_unconstrained(problem), problem) if problem.constraints else (problem,):
            found = self._search(
                candidate, terms, limit, "" if candidate is problem else "without the domain"
            )
            if step := self.exact(found):
                return step
        return None

    def run(self, problem: Problem, test: Test, place: str, limit: int | None) -> Found | None:
        """One test, run once however often it is asked for."""
        key = (test.name, *map(str, (problem.energy, problem.inequalities, problem.equations)))
        if key not in self._outcomes:
            if self.work == 0:
                return None
            try:
                ansatz = test.build(NormalForm(problem))
                if limit is not None and ansatz.entries > limit:
                    if limit < MAX_ENTRIES:
                        return None
                    raise TooLarge(f"its {ansatz.entries:,} Gram entries pass the limit of {limit:,}")
                with doing(f"trying {test.name}"):
                    found = self._outcomes[key] = ansatz.solve(self._spend)
                outcome = "succeeded" if found.residual is None else "succeeded in floating point only"
            except (NoInterior, TooLarge) as failure:
                self._outcomes[key], outcome = None, str(failure)
                if self.work == 0:
                    self._cut_short.add(key)
            self._note(test.name, place, outcome)
        return self._outcomes[key]

    def _note(self, name: str, place: str, outcome: str) -> None:
        line = f"{name} ({place}): {outcome}" if place else f"{name}: {outcome}"
        if line not in self.attempts:
            self.attempts.append(line)

    def _spend(self, entries: int) -> None:
        if entries + _SOLVE_COST > self.work:
            self.work = 0
            raise TooLarge("the budget of work is spent")
        self.work -= entries + _SOLVE_COST

    def exact(self, found: Found | None) -> Step | None:
        """Its step, if it is exact. The first that is not is kept as `numerical`."""
        if found and found.residual is not None:
            self.numerical = self.numerical or found
            return None
        return found.step if found else None

    def _search(self, problem: Problem, terms: Sequence[Poly], limit: int, place: str) -> Found | None:
        """The first exact certificate, or else the first floating-point one."""
        if (
            curved_part(problem) != 0
            and not _isotropic(problem)
            and not looks_elliptic(NormalForm(problem).frame)
        ):
            self._note("sampled curvature", place, "negative in floating point, so no certificate was sought")
            return None
        best = None
        for found in filter(None, self._candidates(problem, terms, limit, place)):
            if found.residual is None:
                return found
            best = best or found
        return best

    def _candidates(
        self, problem: Problem, terms: Sequence[Poly], limit: int, place: str
    ) -> Iterator[Found | None]:
        def within(label: str) -> str:
            return f"{place}, {label}" if place else label

        tests = list(rising_tests(problem, self.top))
        if not problem.constraints and degree(problem.energy) <= 2 * degree(problem.minors[-1]):
            yield self.run(problem, lifted_test(weights(problem)[0], 2), place, min(limit, QUICK_ENTRIES))
        yield self._simplified(problem, limit, place)
        if smaller := _isotropic(problem):
            if degree(problem.energy) > 4:  # then terms are much cheaper than the whole
                yield self._split(problem, terms, limit, within("a term"))
            found = self._search(smaller, (), limit, within("in singular values"))
            yield _wrapped({"step": "isotropic", "theorem": ISOTROPY_THEOREM}, found)
            if len(smaller.constraints) == len(problem.constraints):
                # A certificate in F would restrict to one on diagonal matrices.
                tests = []
        yield self._split(problem, terms, limit, within("a term"))
        if tests and (change := narrowed(problem) or centred(problem)):
            yield _wrapped(change.step, self._search(change.problem, (), limit, place))
            return
        if matrix_shape(problem.ring):
            parts = list(homogeneous_parts(problem.energy).values())
            yield self._split(problem, parts, limit, within("a homogeneous part"))
        for test in tests:
            yield self.run(problem, test, place, limit)

    def _simplified(self, problem: Problem, limit: int, place: str) -> Found | None:
        """Drop multiples of the domain's equations, if that lowers the degree: on J = 1, I1·J is I1."""
        rest, multiples = problem.energy, []
        for h in problem.equations:
            quotient, rest = divmod(rest, h)
            multiples.append((h, quotient))
        if degree(rest) >= degree(problem.energy):
            return None
        found = self._exactly(replace(problem, energy=rest), limit, place)
        zero = {"step": "lifted", "g": "0", **ideal(multiples), "nonnegative": {"squares": []}}
        return found and _sum([(rest, found), (problem.energy - rest, Found(zero))])

    def _exactly(self, problem: Problem, limit: int, place: str) -> Found | None:
        """An exact certificate for a part of the energy, without the domain if that is possible."""
        for candidate in (_unconstrained(problem), problem) if problem.constraints else (problem,):
            if (found := self._search(candidate, (), limit, place)) and found.residual is None:
                return found
        return None

    def _split(self, problem: Problem, terms: Sequence[Poly], limit: int, place: str) -> Found | None:
        """Prove the terms one by one. Those that fail are merged, and borrow from ever more of the others."""
        curved = [term for term in terms if curved_part(replace(problem, energy=term)) != 0]
        affine = problem.energy - sum(curved)
        # An affine part rides along with the last term, unless it would spoil that term's isotropy.
        if (
            curved
            and _isotropic(replace(problem, energy=curved[-1]))
            and not _isotropic(Problem(affine, problem.minors))
        ):
            curved.append(affine)
        elif curved:
            curved[-1] = curved[-1] + affine
        if len(curved) < 2:
            return None
        proofs = [(term, self._exactly(replace(problem, energy=term), limit, place)) for term in curved]
        proved = [(term, found) for term, found in proofs if found]
        if len(proved) == len(proofs):
            return _sum(proved)
        failed = problem.energy - sum(term for term, _ in proved)
        for kept in (
            proved,
            [(term, found) for term, found in proved if not _isotropic(replace(problem, energy=term))],
            [(term, found) for term, found in proved if degree(term) > degree(failed)],
        ):
            rest = problem.energy - sum(term for term, _ in kept)
            if kept and (found := self._exactly(replace(problem, energy=rest), limit, place)):
                return _sum([*kept, (rest, found)])
        return None


def _unconstrained(problem: Problem) -> Problem:
    return replace(problem, inequalities=(), equations=())


def _isotropic(problem: Problem) -> Problem | None:
    """The checker's problem in signed singular values, scaled for floating point and with its guesses."""
    try:
        diagonal = reduced(problem)
    except ProofError:
        return None
    factors = on_diagonals(problem, diagonal.variables).factors
    return replace(substituted(diagonal, diagonal.ring.gens(), diagonal.minors), factors=factors)


def _sum(parts: Sequence[tuple[Poly, Found]]) -> Found:
    return Found({"step": "sum", "terms": [{"energy": str(f), "then": found.step} for f, found in parts]})


def _wrapped(step: Step, found: Found | None) -> Found | None:
    return found and Found(step | {"then": found.step}, found.residual)
