"""The mechanism behind time limits, and the line of progress."""

import io
import sys
import threading

import pytest
from clocks import LIMIT, running_out

from polyconvex._kernels import jit
from polyconvex._runtime import progress
from polyconvex._runtime.activities import doing
from polyconvex._runtime.background import abandonable, has_abandoned_jobs
from polyconvex._runtime.deadlines import Deadline, check_time
from polyconvex._runtime.threads import in_threads


def test_an_outer_limit_passes_through_inner_ones():
    with running_out("inner"):
        outer, inner = Deadline(LIMIT), Deadline(None)
        with outer.enforced(), doing("outer"):
            with inner.enforced(), doing("inner"):
                pass
            pytest.fail("an inner search would now cache that it found nothing")
        check_time()
    assert (outer.reason, inner.reason) == ("the time limit was reached while inner", "")


def test_no_job_begins_in_a_thread_after_the_limit():
    begun = []
    with running_out(after=4), Deadline(LIMIT).enforced(), doing("jobs"):
        in_threads(begun.append, range(100), 1)
    assert begun == [0, 1, 2]


def test_a_job_that_cannot_be_stopped_is_left_behind():
    release = threading.Event()

    def job():
        with doing("compiling"):
            abandonable(release.wait, 60)

    with running_out("compiling", 3), (deadline := Deadline(LIMIT)).enforced(), doing("waiting"):
        abandonable(job)
    assert deadline.reason.endswith("while compiling")
    assert has_abandoned_jobs()
    release.set()


def test_a_job_that_ends_in_time_gives_its_result_or_its_error():
    with Deadline(LIMIT).enforced():
        assert abandonable(divmod, 7, 2) == (3, 1)
        with pytest.raises(ZeroDivisionError):
            abandonable(divmod, 7, 0)


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def flush(self):
        self.written.set()

    def screen(self):
        lines = []
        for line in self.getvalue().split("\n"):
            lines.append("")
            for text in line.split("\r"):
                lines[-1] = text + lines[-1][len(text) :]
        return "\n".join(map(str.rstrip, lines))


def test_the_line_shows_activities_and_leaves_nothing_behind(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with doing("unwatched"), progress.shown(), doing("outer", lambda: "3 left"), doing("inner"):
        assert terminal.written.wait(60)
        assert terminal.screen().endswith(" outer, 3 left > inner")
        with progress.hidden():
            terminal.write("note\n")
    assert terminal.screen() == "note\n"


@pytest.mark.parametrize(("stream", "after"), [(Terminal, LIMIT), (io.StringIO, 0)])
def test_nothing_shows_for_quick_work_or_off_a_terminal(monkeypatch, stream, after):
    monkeypatch.setattr(sys, "stderr", stream())
    with progress.shown(after=after), progress.bar(True, "solving", 10) as advance:
        advance(10)
    assert sys.stderr.getvalue() == ""


def test_a_library_call_says_on_one_line_of_a_terminal_that_it_compiles(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    both, seen = threading.Barrier(2), []

    def compiler():
        both.wait(60)
        assert terminal.written.wait(60)
        seen.append((terminal.screen()[4:], progress._LINE.get() is not None))
        both.wait(60)

    in_threads(lambda _: jit._compile(compiler), range(2), workers=2)
    assert sorted(seen) == [(" compiling kernels", False), (" compiling kernels", True)]
    assert not terminal.screen()


@pytest.mark.parametrize(("stream", "patience"), [(Terminal, LIMIT), (io.StringIO, 0)])
def test_compiling_is_silent_if_it_is_quick_or_off_a_terminal(monkeypatch, stream, patience):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    jit._compile(threading.Event().wait, 2 * progress._REFRESH)
    assert sys.stderr.getvalue() == ""
