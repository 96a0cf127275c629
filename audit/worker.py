"""The child process that audits energies until a call runs out of processor time.

The operating system ends it then. That also stops native code, and leaves no half-updated cache behind.
"""

import signal
import time
import traceback
from collections.abc import Iterable
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from audit.schedule import Schedule
from audit.steps import STEPS
from audit.trial import ORACLE, NoAnswer, Outcome, Trial

BUDGET_SIGNAL = signal.SIGPROF


class Progress(NamedTuple):
    """What was learnt since the last message, and what begins now. No `call` means the energy is done."""

    index: int
    steps_begun: int
    outcome: Outcome
    call: str
    budget: float
    script: str


def work(schedule: Schedule, indices: Iterable[int], steps_to_skip: int, pipe: Connection) -> None:
    signal.signal(BUDGET_SIGNAL, signal.SIG_DFL)
    for index in indices:
        _audit(schedule, index, steps_to_skip, pipe)
        steps_to_skip = 0


def _audit(schedule: Schedule, index: int, steps_begun: int, pipe: Connection) -> None:
    last = time.process_time()
    case = schedule.case(index)
    plan = schedule.plan(index, case)

    def announce(trial: Trial, call: str) -> None:
        nonlocal last
        signal.setitimer(signal.ITIMER_PROF, 0)
        trial.outcome.seconds[ORACLE] += time.process_time() - last - trial.outcome.seconds.total()
        budget = plan.seconds_for(call) if call else 0
        pipe.send(Progress(index, steps_begun, trial.outcome, call, budget, trial.script))
        trial.outcome, last = Outcome(), time.process_time()
        signal.setitimer(signal.ITIMER_PROF, budget)

    trial = Trial(case, announce)
    for step in plan.steps[steps_begun:]:
        steps_begun += 1
        trial.rng = schedule.generator(index, step)
        try:
            with np.errstate(all="ignore"):
                STEPS[step](trial)
        except NoAnswer:
            continue
        except Exception:
            trial.expect("the audit's own code", False, traceback.format_exc())
    announce(trial, "")
