"""The totals of a run, as text."""

from collections import Counter
from collections.abc import Mapping

from audit.ledger import Record

# An energy counts only if one of these was made: a bracket's or a verdict's claim met the oracle.
DECISIVE_CHECKS = frozenset(
    {
        "verdict: polyconvex",
        "verdict: counterexample",
        "lower: below hulls",
        "lower: +inf",
        "upper: atoms in the domain",
        "upper: -inf",
        "exact: below hulls",
    }
)


def is_audited(record: Record) -> bool:
    return not DECISIVE_CHECKS.isdisjoint(record["checks"])


def summarise(records: list[Record]) -> str:
    audited = [record for record in records if is_audited(record)]
    failed = Counter(check for record in records for check in record["failed"])
    checks, answers, seconds = (_total(records, key) for key in ("checks", "answers", "seconds"))
    cut_off = sum(count for answer, count in answers.items() if answer.endswith("cut off"))
    with_bracket = sum("bracket: order" in record["checks"] for record in audited)
    lines = [f"{'check':32}{'made':>9}{'failed':>8}"]
    lines += [f"{check:32}{count:9}{failed[check] or '':>8}" for check, count in sorted(checks.items())]
    lines += ["", _listed("calls", answers)]
    lines += [
        _listed(key, Counter(record[key] for record in audited)) for key in ("shape", "family", "domain")
    ]
    lines += [_listed("processor seconds", {call: round(time) for call, time in seconds.items()}), ""]
    lines.append(
        f"{len(audited)} energies audited ({with_bracket} with a bracket) of {len(records)} drawn, "
        f"at {seconds.total() / max(len(audited), 1):.3f} s each; "
        f"{cut_off} calls cut off; {failed.total()} findings"
    )
    return "\n".join(lines)


def _total(records: list[Record], key: str) -> Counter[str]:
    total = Counter[str]()
    for record in records:
        total.update(record[key])
    return total


def _listed(title: str, counts: Mapping[str, int]) -> str:
    return f"{title}: " + ", ".join(f"{name} {count}" for name, count in sorted(counts.items()))
