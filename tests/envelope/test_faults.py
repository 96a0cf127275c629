"""What a result says when a solver crashes, or when the bounds contradict each other."""

import known
import numpy as np
import pytest

import polyconvex as pc
from polyconvex._envelope import brackets
from polyconvex._sos import conic

pytestmark = pytest.mark.usefixtures("relaxations_only")


def crashing(error):
    def solver(space, cost):
        raise error

    return solver


def test_a_crashed_solver_leaves_a_note(monkeypatch):
    monkeypatch.setitem(conic.SOLVERS, "clarabel", crashing(RuntimeError("no luck")))
    W = pc.Energy("(F11^2 - 1)^2", (1, 1))
    first, second = (pc.envelope(W, [[0.3]]) for _ in range(2))
    assert first.closed
    assert first.notes == second.notes == ("clarabel failed and was passed over: RuntimeError: no luck",)
    assert "no luck" in repr(first)
    assert first.notes[0] in pc.certify(pc.Energy("|F|^4 + F11^2*F12^2", (1, 2))).attempts


def test_lack_of_memory_is_not_swallowed(monkeypatch):
    monkeypatch.setitem(conic.SOLVERS, "clarabel", crashing(MemoryError()))
    with pytest.raises(MemoryError):
        pc.envelope(pc.Energy("(F11^2 - 1)^2", (1, 1)), [[0.3]])


def test_scs_runs_on_its_open_back_end(monkeypatch):
    import scs

    solve, systems = scs.solve, []

    def recorded(*data, **settings):
        result = solve(*data, **settings)
        systems.append(result["info"]["lin_sys_solver"])
        return result

    monkeypatch.setattr(scs, "solve", recorded)
    monkeypatch.setattr(conic, "choose_solvers", lambda space: ["scs"])
    assert pc.envelope(pc.Energy("(F11^2 - 1)^2", (1, 1)), [[0.3]], tol=1e-5).notes == ()
    assert systems
    assert all("qdldl" in system for system in systems)


@pytest.mark.parametrize(("excess", "reported"), [(1e-13, False), (1e-9, True), (0.1, True)])
def test_crossed_bounds_are_reported(monkeypatch, excess, reported):
    honest = brackets.lower_bounds
    F = np.diag([1.2, 1.1])
    W = pc.Energy(known.DOUBLE_WELL, (2, 2))

    def too_high(frame, *arguments):
        lower, minorants = honest(frame, *arguments)
        return np.full_like(lower, (W(F) + excess) / float(frame.unit)), minorants

    monkeypatch.setattr(brackets, "lower_bounds", too_high)
    result = pc.envelope(W, F)
    assert result.lower <= result.upper
    assert (not result.closed, "contradict" in result.reason, not result.equals_energy) == (reported,) * 3
    assert (result.lower == -np.inf) == reported
