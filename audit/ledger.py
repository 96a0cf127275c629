"""The files of a run. Both are only appended to, so they can be read while it goes, and runs add up."""

import json
import textwrap
from pathlib import Path
from typing import Any

from audit.case import Case
from audit.trial import Finding, Outcome

Record = dict[str, Any]
ENERGIES, FINDINGS = "energies.jsonl", "findings.txt"


def as_record(seed: int, index: int, case: Case, outcome: Outcome) -> Record:
    return {
        "seed": seed,
        "index": index,
        "shape": "x".join(map(str, case.shape)),
        "family": case.family,
        "domain": case.domain_family,
        "checks": outcome.checks,
        "answers": outcome.answers,
        "seconds": {call: round(seconds, 4) for call, seconds in outcome.seconds.items()},
        "failed": [finding.check for finding in outcome.findings],
    }


def as_script(seed: int, index: int, finding: Finding) -> str:
    """A Python program that repeats the calls, under comments that say what is wrong."""
    heading = f"FINDING {finding.check} (--seed {seed} --only {index})\n{finding.message.strip()}"
    return f"{textwrap.indent(heading, '# ')}\n{finding.script}\n\n"


def append(folder: Path, record: Record, scripts: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in ((FINDINGS, "".join(scripts)), (ENERGIES, json.dumps(record) + "\n")):
        with (folder / name).open("a", encoding="utf-8") as file:
            file.write(text)


def read(folder: Path) -> list[Record]:
    """The latest record of each energy. A line that is still being written is left out."""
    *lines, _ = (folder / ENERGIES).read_text(encoding="utf-8").split("\n")
    return list({(record["seed"], record["index"]): record for record in map(json.loads, lines)}.values())
