"""Running workers one after another, and starting the next where the last was cut off."""

import multiprocessing
from collections.abc import Iterator, Sequence
from contextlib import closing

from audit.schedule import Schedule
from audit.trial import Finding, Outcome
from audit.worker import BUDGET_SIGNAL, Progress, work

# A forked worker inherits the loaded kernels.
_FORKING = multiprocessing.get_context("fork")


def outcomes(schedule: Schedule, indices: Sequence[int]) -> Iterator[tuple[int, Outcome]]:
    gathered, steps_begun = Outcome(), 0
    while indices:
        with closing(_messages(schedule, indices, steps_begun)) as messages:
            for message in messages:
                gathered.absorb(message.outcome)
                steps_begun = message.steps_begun
                if not message.call:
                    yield message.index, gathered
                    gathered, steps_begun, indices = Outcome(), 0, indices[1:]


def _messages(schedule: Schedule, indices: Sequence[int], steps_to_skip: int) -> Iterator[Progress]:
    """Those of one worker, and then the news of its death if it died in a call."""
    receiver, sender = _FORKING.Pipe(duplex=False)
    worker = _FORKING.Process(target=work, args=(schedule, indices, steps_to_skip, sender), daemon=True)
    worker.start()
    sender.close()
    last = None
    try:
        while True:
            yield (last := receiver.recv())
    except EOFError:
        worker.join()
    finally:
        worker.kill()
        worker.join()
        receiver.close()
    if worker.exitcode == 0:
        return
    if last is None or not last.call:
        raise RuntimeError(f"a worker ended with status {worker.exitcode} outside any call")
    yield last._replace(outcome=_death(last, worker.exitcode))


def _death(last: Progress, status: int | None) -> Outcome:
    outcome = Outcome()
    if status == -BUDGET_SIGNAL:
        outcome.answers[f"{last.call}: cut off"] += 1
        outcome.seconds["cut off"] += last.budget
    else:
        outcome.answers[f"{last.call}: crashed"] += 1
        outcome.checks["no crash"] += 1
        outcome.findings.append(Finding("no crash", f"the process ended with status {status}", last.script))
    return outcome
