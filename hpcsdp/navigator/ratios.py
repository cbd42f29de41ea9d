"""A verdict over all ratios of some OPE coefficients: solve at one, cut away what its functional excludes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from hpcsdp.cft import Crossing, Model
from hpcsdp.cft.checked import Checked
from hpcsdp.cft.crossing.omitted import Failure
from hpcsdp.cft.model.model import evaluate
from hpcsdp.cft.verdicts import Judge
from hpcsdp.errors import InputError
from hpcsdp.navigator.families import Values
from hpcsdp.navigator.islands.observables import leading_coefficients
from hpcsdp.navigator.surfaces import Form, arcs_left, remainder

# Each solve about halves what is left, so these find a region of 1e-10 with one ratio, and of 1e-5 with more.
_SOLVES_PER_RATIO = 40
# With one ratio, each end of what is allowed is found to this share of its range, or to so small an angle.
_END_SHARE, _LEAST_ANGLE = 0.1, 1e-10
# The room for the error of a form is so many times its change on the rival blocks, as in a check.
_SAFETY = 16
_MOST_UNDECIDED = 3


@dataclass(frozen=True)
class RatioTrial:
    """The verdict with the coefficients in a `direction`; with None, on any sum of directions."""

    direction: Values | None
    verdict: str
    iterations: int


@dataclass
class RatioFindings:
    """The `forms` of the exclusions, and the number of `cones` that prove that they leave nothing.

    `facts` are those of the last check, and `failed` has the omitted spins on which any functional fails.
    """

    group: str
    size: int
    verdict: str = "undecided"
    cause: str = ""
    trials: list[RatioTrial] = field(default_factory=list)
    forms: list[Form] = field(default_factory=list)
    cones: int = 0
    facts: dict[str, Any] = field(default_factory=dict)
    failed: list[Failure] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)

    @property
    def allowed(self) -> list[Values]:
        return [trial.direction for trial in self.trials if trial.direction and trial.verdict == "allowed"]

    def ranges(self) -> list[tuple[tuple[float, float], list[float]]]:
        """For one ratio: each range of angles that is not excluded, with the allowed ones found in it."""
        angles = list(map(_angle, self.allowed))
        return [
            ((low, high), sorted(t for a in angles if (t := low + (a - low) % math.pi) <= high))
            for low, high in arcs_left(self.forms)
        ]


def scanned_group(model: Model) -> str:
    """The isolated operators with the most unknown OPE coefficients, and among those the external ones."""
    externals = list(model.externals.values())

    def rank(name: str) -> tuple[bool, bool, int]:
        first = model.isolated[name][0]
        return model.unknowns(first) > 1, first.dimension in externals, model.unknowns(first)

    if not model.isolated or not rank(best := max(model.isolated, key=rank))[0]:
        raise InputError(
            f"{model.name} has no isolated operator with several unknown OPE coefficients, so `ope_scan` "
            "has no ratio to scan. A ratio that is a parameter is not unknown."
        )
    return best


def scan_ratios(crossing: Crossing, judge: Judge, tell: Callable[[RatioTrial], object]) -> RatioFindings:
    """Collective. The first solve allows any sum of directions, and its solution suggests one."""
    group, comm = scanned_group(crossing.model), judge.comm
    found = RatioFindings(group, crossing.model.unknowns(crossing.model.isolated[group][0]))

    def solve(direction: Values | None) -> Checked:
        judgement = judge(crossing if direction is None else _directed(crossing, group, direction))
        checked = judgement.checked
        found.trials.append(RatioTrial(direction, checked.verdict, judgement.iterations))
        found.facts, found.failed = checked.facts(), found.failed + list(checked.failed)
        found.caveats += checked.result.caveats if checked.result and not checked.cause else ()
        if checked.verdict == "excluded":
            found.forms.append(_form(crossing, group, checked))
        found.cause = checked.cause or found.cause
        tell(found.trials[-1])
        return checked

    if (first := solve(None)).verdict == "excluded":
        return replace(found, verdict="excluded", cause="")
    direction: Values | None = (Fraction(1),) * found.size
    if first.verdict == "allowed" and first.problem and first.result:
        guess = comm.bcast(leading_coefficients(first.problem, first.result.sdp, first.result.point, group))
        direction = tuple(Fraction(f"{v / max(guess):.12f}") for v in guess) if any(guess) else direction
    del first
    while direction and len(found.trials) <= _SOLVES_PER_RATIO * (found.size - 1):
        solve(direction)
        if sum(trial.verdict == "undecided" for trial in found.trials) >= _MOST_UNDECIDED:
            break
        direction, found.cones = comm.bcast(_next(found) if comm.is_root else (None, 0))
    if found.allowed or found.cones:
        return replace(found, verdict="allowed" if found.allowed else "excluded", cause="")
    solves = f"After {len(found.trials)} solves no ratio is allowed, and some are not excluded."
    return replace(found, cause=f"{solves} {found.cause}".strip())


def _next(found: RatioFindings) -> tuple[Values | None, int]:
    """The next direction, or else the number of cones in a proof that none is left."""
    tried = found.trials[-1]
    if found.allowed:
        return (_towards_an_end(found) if found.size == 2 else None), 0
    if tried.verdict == "undecided" and tried.direction:  # It is on an edge, so step off it.
        return tuple(
            v * (1 + Fraction(k, 10**6)) + Fraction(k, 10**9) for k, v in enumerate(tried.direction)
        ), 0
    left = remainder(found.forms)
    return (None if left.direction == tried.direction else left.direction), left.cones


def _towards_an_end(found: RatioFindings) -> Values | None:
    """The middle of the widest range of angles that is neither excluded nor between two allowed ones."""
    gaps: list[tuple[float, float]] = []
    for (low, high), allowed in found.ranges():
        pieces = [(low, allowed[0]), (allowed[-1], high)] if allowed else [(low, high)]
        gaps += [(a, b) for a, b in pieces if b - a > max(_END_SHARE * (high - low), _LEAST_ANGLE)]
    if not gaps:
        return None
    angle = sum(max(gaps, key=lambda gap: gap[1] - gap[0])) / 2
    return Fraction(f"{math.cos(angle):.15f}"), Fraction(f"{math.sin(angle):.15f}")


def _angle(direction: Values) -> float:
    return math.atan2(direction[1], direction[0])


def _directed(crossing: Crossing, group: str, direction: Sequence[Fraction]) -> Crossing:
    """The equations with the coefficients of a `group` in one `direction`."""
    model, operators = crossing.model, []
    for operator in model.isolated[group]:
        rows = [
            [sum(map(Fraction.__mul__, row, direction))]
            for row in model.coefficients(operator, crossing.point)
        ]
        operators.append(
            replace(operator, dimension=evaluate(operator.dimension, crossing.point), coefficients=rows)
        )
    return Crossing(
        model.assuming(isolated={group: operators}), crossing.point, crossing.truncation, crossing.cache
    )


def _form(crossing: Crossing, group: str, checked: Checked) -> Form:
    """The functional on the coefficients of a `group`, on accurate blocks, less room for their error."""
    assert checked.problem and checked.result
    y, operators = checked.result.point.y, crossing.model.isolated[group]
    z = checked.problem.substitution(y.precision).z(y).at(max(y.precision, crossing.truncation.precision))
    solved, size = (
        crossing.resolved(checked.problem.crossing.resolution),
        crossing.model.unknowns(operators[0]),
    )
    own, rival = (
        {
            pair: Fraction(*map(int, z.dot(entry).as_integer_ratio()))
            for pair, entry in solved.reference(0, is_rival).contracted(operators, z.precision).items()
        }
        for is_rival in (False, True)
    )
    rooms = [_SAFETY * sum(abs(own[pair] - rival[pair]) for pair in own if r in pair) for r in range(size)]
    return [[own[min(r, s), max(r, s)] - (r == s) * rooms[r] for s in range(size)] for r in range(size)]
