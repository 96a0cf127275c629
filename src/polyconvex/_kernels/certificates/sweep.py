"""The compiled ladder for a run of points: reuse, continuation, new atoms, and last a cold start."""

from math import sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.ascent import ascend
from polyconvex._kernels.certificates.atoms import choose_weights, explore, laminate, polish
from polyconvex._kernels.certificates.central_path import begin, follow
from polyconvex._kernels.certificates.data import Answers, ConeSpace, Functions, Measure, NewtonSpace, Pencil
from polyconvex._kernels.certificates.local import descend, evaluate
from polyconvex._kernels.certificates.pencil import assemble, checker_margin, read_minorant, would_pass
from polyconvex._kernels.certificates.repair import repair
from polyconvex._kernels.dense import add, cholesky, copy, dot, fill
from polyconvex._kernels.jit import inner, kernel
from polyconvex._kernels.references import reference

FAILED, REUSED, CONTINUED, COLD = range(4)
_ANCHOR = -2  # in place of a solved point to start from


@kernel
def sweep(
    functions: Functions,
    pencil: Pencil,
    measure: Measure,
    newton: NewtonSpace,
    cone: ConeSpace,
    targets: Array,
    order: Array,
    parents: Array,
    accuracy: float,
    scale: float,
    patience: float,
    answers: Answers,
) -> None:
    """Solve the points in `order`, each from its own warm start or else from its parent's answer.

    A point counts as solved when its gap is below accuracy·max(|energy|, scale). The sweep gives up
    when the share of failures passes `patience`. With a `modulus`, it only polishes the given measures.
    """
    f, p, mu = reference(functions), reference(pencil), reference(measure)
    w, c, out = reference(newton), reference(cone), reference(answers)
    last, shared, failures = -1, -1, 0  # `shared` is a point whose certificate has served another
    for done in range(len(order)):
        i = order[done]
        t, target, rung = out.parameters[i], targets[i], FAILED
        if f.modulus:
            _load(f, p, mu, out, i, t)
            copy(out.multipliers[i], mu.minorant, f.size)
            out.counts[i] = 0
            if polish(f, mu, w, target, 60):
                _store(f, mu, out, i)
            continue
        spare = out.parameters[shared] if shared >= 0 else p.anchor
        neighbour = parents[i] if parents[i] >= 0 and out.counts[parents[i]] else last
        for source in (i if out.counts[i] else neighbour, _ANCHOR if p.large else -1):
            if source == _ANCHOR:
                copy(p.anchor, t, len(t))
                read_minorant(p, t, mu.minorant)
                _successive_laminate(f, mu, w, target, 0)
            elif source >= 0:
                _load(f, p, mu, out, source, t)
            if source != -1:
                rung = _warm(f, p, mu, w, c, target, t, accuracy, scale, source != i, spare)
            if rung != FAILED:
                rung = COLD if source == _ANCHOR else rung
                break
        if rung == FAILED and not p.large:
            rung = _cold(f, p, mu, w, c, target, t, accuracy, scale)
        out.rungs[i], out.counts[i] = rung, 0
        if rung != FAILED and mu.used[0] <= out.weights.shape[1]:
            _store(f, mu, out, i)
            last, shared = i, i if rung == REUSED else shared
            # A laminate has fewer atoms than a cold start tends to find, and neighbours inherit them.
            for levels in range(1, f.variables if f.isotropic and rung == COLD else 0):
                if 2**levels < out.counts[i] and _laminate_fits(
                    f, p, mu, w, target, t, levels, accuracy * scale
                ):
                    _store(f, mu, out, i)
        failures += rung == FAILED
        if failures > patience * (8 + done):
            return


@inner
def _warm(
    f: Functions,
    p: Pencil,
    mu: Measure,
    w: NewtonSpace,
    c: ConeSpace,
    target: Array,
    t: Array,
    accuracy: float,
    scale: float,
    certified: bool,
    spare: Array,
) -> int:
    """Newton from the given measure, and repair from t, which is `certified` if we made it ourselves.

    Where the envelope is flat one certificate serves a whole region, so the `spare` one is tried too.
    """
    rounds = 6 if p.large else 3
    for attempt in range(rounds):
        if not _settle(f, mu, w, target, 40 if p.large else 20):
            return FAILED
        energy = _energy(f, mu, w, target)
        allowed = accuracy * max(abs(energy), scale)
        read_minorant(p, t, c.minorant)
        if certified and energy - dot(c.minorant, target, f.size) <= allowed:
            return REUSED
        read_minorant(p, spare, c.minorant)
        if energy - dot(c.minorant, target, f.size) <= allowed:
            copy(spare, t, len(t))
            return REUSED
        copy(t, c.trial, len(t))
        grown = False
        for step in range(4 if p.large else 6):
            if not (ascend(f, p, mu, w, c, c.trial) if p.large else repair(f, p, mu, w, c, c.trial)):
                return FAILED
            if _mix(p, c, target, c.trial, energy, allowed):
                copy(c.trial, t, len(t))
                return CONTINUED
            if (step == 0 or p.large) and attempt < rounds - 1:
                read_minorant(p, c.trial, mu.minorant)
                grown = _grow(f, mu, w, target, 4 * attempt + 2 * step)
                if grown:
                    break
        if not grown:
            break
    return FAILED


@inner
def _grow(f: Functions, mu: Measure, w: NewtonSpace, target: Array, first: int) -> bool:
    """Add atoms where the minorant has crossed W, if there is such a place nearby."""
    n, count = f.variables, mu.used[0]
    if f.isotropic:
        for axis in range(n):
            copy(mu.points[0], mu.points[count], n)
            mu.points[count, axis] *= -1
            mu.pieces[count] = 0
            fill(mu.forces[count], 0.0, f.constraints)
            evaluate(f, mu, w, count, 1e-3)
            if w.heights[count] < -1e-9:
                return laminate(f, mu, target)
    if not f.direct:
        return False
    for i in range(n):
        fill(w.trial[1 + i], 0.0, n)
        w.trial[1 + i, i], w.trial[n + 1, i] = 0.3, target[1 + i]
    explore(f, mu, w, 0, first, 2, 1e-4)
    for k in range(count, mu.used[0]):
        if w.heights[k] < -1e-9:
            return True
    mu.used[0] = count
    return False


@inner
def _cold(
    f: Functions,
    p: Pencil,
    mu: Measure,
    w: NewtonSpace,
    c: ConeSpace,
    target: Array,
    t: Array,
    accuracy: float,
    scale: float,
) -> int:
    """Follow the central path a little, let Newton finish, and go further only if it cannot."""
    begin(p, c, target)
    on_path = True
    for stage in range(3):
        gap = (1e-4, 1e-7, 1e-11)[stage]
        on_path = on_path and follow(p, c, gap)
        copy(c.central, t, len(t))
        read_minorant(p, t, c.minorant)
        bound = dot(c.minorant, target, f.size)
        for attempt in range(0 if f.isotropic else f.variables + 1, f.variables + 4):
            read_minorant(p, t, mu.minorant)
            if attempt <= f.variables:
                _successive_laminate(f, mu, w, target, attempt)
            else:
                pairs = (2, f.size, 3 * f.size)[attempt - f.variables - 1]
                mu.used[0] = 0
                _explore_moments(f, p, mu, w, c, 31 * stage + pairs, pairs, 0.3 * sqrt(gap))
                if not choose_weights(f, mu, w, target):
                    continue
            if not _settle(f, mu, w, target, 25 + 10 * stage):
                continue
            energy = _energy(f, mu, w, target)
            allowed = accuracy * max(abs(energy), scale)
            if energy - bound > 3 * gap + 100 * allowed and on_path:
                continue
            if _certify(f, p, mu, w, c, target, t, energy, allowed, 3):
                return COLD
            if stage == 2 and _mix(p, c, target, t, energy, 100 * allowed):
                return COLD
    return FAILED


@inner
def _laminate_fits(
    f: Functions, p: Pencil, mu: Measure, w: NewtonSpace, target: Array, t: Array, levels: int, allowed: float
) -> bool:
    read_minorant(p, t, mu.minorant)
    bound = dot(mu.minorant, target, f.size)
    _successive_laminate(f, mu, w, target, levels)
    return _settle(f, mu, w, target, 25) and _energy(f, mu, w, target) - bound <= allowed


@inner
def _successive_laminate(f: Functions, mu: Measure, w: NewtonSpace, target: Array, levels: int) -> None:
    mu.used[0], mu.pieces[0], mu.weights[0] = 1, 0, 1.0
    copy(target[1:], mu.points[0], f.variables)
    fill(mu.forces[0], 0.0, f.constraints)
    for _ in range(levels):
        laminate(f, mu, target)
    for k in range(mu.used[0] if levels else 0):
        descend(f, mu, w, k, 1e-2)


@inner
def _settle(f: Functions, mu: Measure, w: NewtonSpace, target: Array, steps: int) -> bool:
    """Newton's method, except that a single atom in the interior of the domain can only be F itself."""
    if not (f.direct and mu.used[0] == 1 and not f.constraints) and not polish(f, mu, w, target, steps):
        return False
    if f.direct and mu.used[0] == 1:
        copy(target[1:], mu.points[0], f.variables)
        mu.weights[0] = 1
        evaluate(f, mu, w, 0, 1.0)
        w.changes[0] = w.table[0, 0]
    return True


@inner
def _energy(f: Functions, mu: Measure, w: NewtonSpace, target: Array) -> float:
    """At a stationary measure the mean energy is the multipliers' value at the target."""
    return w.changes[0] if f.direct and mu.used[0] == 1 else dot(mu.minorant, target, f.size)


@inner
def _certify(
    f: Functions,
    p: Pencil,
    mu: Measure,
    w: NewtonSpace,
    c: ConeSpace,
    target: Array,
    t: Array,
    energy: float,
    allowed: float,
    steps: int,
) -> bool:
    """Repair t until it certifies the measure. If that fails, t stays as it was."""
    trial = c.trial
    copy(t, trial, len(t))
    for _ in range(steps):
        if not repair(f, p, mu, w, c, trial):
            return False
        if _mix(p, c, target, trial, energy, allowed):
            copy(trial, t, len(t))
            read_minorant(p, t, mu.minorant)
            return True
    return False


@inner
def _mix(p: Pencil, c: ConeSpace, target: Array, t: Array, energy: float, allowed: float) -> bool:
    """Move t towards the anchor until the checker will accept it, if that costs no more than `allowed`."""
    size, count, mixed = len(target), len(t), c.step
    read_minorant(p, t, c.minorant)
    value = dot(c.minorant, target, size)
    read_minorant(p, p.anchor, c.minorant)
    loss = max(value - dot(c.minorant, target, size), 1e-300)
    assemble(p, t, 1.0, c.gram)
    least = 2 * checker_margin(p, c.gram, t) / p.margin
    most = (allowed - (energy - value)) / loss
    if not most > -least:
        return False
    for share in (least, most / 30, most / 1.5):
        if least <= share <= 1:
            for j in range(count):
                mixed[j] = t[j] + share * (p.anchor[j] - t[j])
            if would_pass(p, c, mixed):
                copy(mixed, t, count)
                return True
    return False


@inner
def _explore_moments(
    f: Functions, p: Pencil, mu: Measure, w: NewtonSpace, c: ConeSpace, first: int, pairs: int, flat: float
) -> None:
    """Look for atoms around each piece's mean, along its covariance."""
    n, second = f.variables, w.system
    for b in range(len(p.piece)):
        if not p.leading[b]:
            continue
        side, reader, moments, image = (
            p.start[b + 1] - p.start[b],
            p.readers[b],
            c.moments[p.start[b] :],
            c.vectors[0],
        )
        for i in range(n + 1):
            fill(image, 0.0, side)
            for k in range(side):
                add(image, reader[i, k], moments[k], side)
            for j in range(i + 1):
                second[i, j] = dot(image, reader[j], side)
        mass = second[0, 0] if second[0, 0] > 0 else 1.0
        if mass < 1e-6:
            continue
        for i in range(n):
            w.trial[n + 1, i] = second[1 + i, 0] / mass
            for j in range(i + 1):
                w.trial[1 + i, j] = second[1 + i, 1 + j] / mass - w.trial[n + 1, i] * w.trial[n + 1, j]
            w.trial[1 + i, i] += 1e-9 if second[1 + i, 1 + i] > 0 else 1.0
        if cholesky(w.trial[1:], n):
            for i in range(n):
                w.trial[1 + i, i] = 1 / w.trial[1 + i, i]
            explore(f, mu, w, p.piece[b], first, max(int(pairs * sqrt(min(mass, 1.0)) + 0.5), 1), flat)


@inner
def _load(f: Functions, p: Pencil, mu: Measure, out: Answers, i: int, t: Array) -> None:
    copy(out.parameters[i], t, len(t))
    read_minorant(p, t, mu.minorant)
    mu.used[0] = out.counts[i]
    for k in range(out.counts[i]):
        mu.pieces[k], mu.weights[k] = out.pieces[i, k], out.weights[i, k]
        copy(out.points[i, k], mu.points[k], f.variables)
        copy(out.forces[i, k], mu.forces[k], f.constraints)


@inner
def _store(f: Functions, mu: Measure, out: Answers, i: int) -> None:
    out.counts[i] = mu.used[0]
    copy(mu.minorant, out.multipliers[i], f.size)
    for k in range(mu.used[0]):
        out.pieces[i, k], out.weights[i, k] = mu.pieces[k], mu.weights[k]
        copy(mu.points[k], out.points[i, k], f.variables)
        copy(mu.forces[k], out.forces[i, k], f.constraints)
