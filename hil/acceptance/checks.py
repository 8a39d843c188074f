"""Compares the measured values with a table of limits."""

import math
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

from hil.acceptance.limits import CHECKS, Limits
from hil.acceptance.margin import Remedy, margins
from hil.acceptance.measure.estimate import Estimate
from hil.acceptance.station import Findings
from hil.checks.decision import as_inconclusive, judge
from hil.result import Check, NotRun, Worst

_STRADDLES = "the interval straddles the limit"
_HIDDEN = "one place or a tenth of the capture may be at twice the limit"
_NEAR = "the value is near it, and less noise or smaller receiver errors may decide"
_SEVERITY = ("pass", "inconclusive", "fail")


@dataclass
class Judgement:
    checks: list[Check] = field(default_factory=list)
    not_run: list[NotRun] = field(default_factory=list)
    remedies: list[Remedy] = field(default_factory=list)  # of the checks that noise leaves open

    @property
    def notes(self) -> list[str]:
        if len(self.remedies) < 2:
            return []
        every = reduce(or_, self.remedies)
        return [f"Noise leaves {len(self.remedies)} checks open. To decide them all, {every}."]


def judge_findings(findings: Findings, limits: Limits) -> Judgement:
    judged = Judgement()
    for key, (name, _) in CHECKS.items():
        if key in findings.not_asked or limits.table[key] is None:
            reason = findings.not_asked.get(key, "these limits set none")
            judged.not_run.append(NotRun(name=name, reason=reason))
            continue
        named = {f"{name} from {neighbour}": found for neighbour, found in findings.cri.items()}
        for title, found in (named if key == "cri" else {name: findings.values[key]}).items():
            check, remedy = _check(key, title, found, limits)
            judged.checks.append(check)
            judged.remedies += [remedy] if remedy else []
    return judged


def _check(key: str, name: str, found: Estimate, limits: Limits) -> tuple[Check, Remedy | None]:
    limit = limits.table[key]
    assert limit is not None
    check, extreme = _nearest_to_failing(key, name, found, limits)
    if check.value is None:
        return check, None
    ends = list(margins(key, found, limit))
    unseen_s = max((end.unseen_s for end in ends), default=None)
    if ends or extreme.place or extreme.span_s:
        start_s, end_s = extreme.span_s or (None, None)
        worst = Worst(place=extreme.place, start_s=start_s, end_s=end_s, unseen_s=unseen_s)
        check = check.model_copy(update={"worst": worst})
    if check.outcome == "fail":
        return check, None
    if found.incomplete:
        return as_inconclusive(check, found.incomplete), None
    if check.outcome == "pass" and not any(end.may_hide_a_fault for end in ends):
        if unseen_s:
            unseen = f"twice the limit in one place could go unseen for {unseen_s:.2g} s"
            check = check.model_copy(update={"reason": extreme.noting(unseen).remark})
        return check, None
    remedies = [remedy for end in ends if (remedy := end.remedy)]
    remedy = reduce(or_, remedies) if remedies else None
    cause = _HIDDEN if check.outcome == "pass" else _STRADDLES
    advice = "; or ".join(str(way) for way in (found.advice, remedy) if way) or _NEAR
    return as_inconclusive(check, extreme.noting(f"{cause}; {advice}").remark), remedy


def _nearest_to_failing(
    key: str, name: str, found: Estimate, limits: Limits
) -> tuple[Check, Estimate]:
    """Of a signed quantity's two extremes."""
    limit = limits.table[key]
    assert limit is not None
    low = -math.inf if limit.low is None else limit.low
    high = math.inf if limit.high is None else limit.high

    def judged(one: Estimate) -> Check:
        return judge(
            name,
            None if math.isnan(one.value) else float(one.value),
            float(one.uncertainty),
            low=limit.low,
            high=limit.high,
            unit=CHECKS[key][1],
            reason=one.remark,
            source=limit.source + " (unconfirmed)" * (key in limits.unconfirmed),
        )

    return max(
        ((judged(one), one) for one in found.extremes),
        key=lambda pair: (
            _SEVERITY.index(pair[0].outcome),
            max(low - pair[1].value, pair[1].value - high),
        ),
    )
