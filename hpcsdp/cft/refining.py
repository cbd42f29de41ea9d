"""Solve with few poles and spins, check the result on the real problem, and refine where the check fails."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

from hpcsdp.cft import choices
from hpcsdp.cft.checked import Checked
from hpcsdp.cft.checks import Build, CheckFindings, examine
from hpcsdp.cft.continuing import inheritance
from hpcsdp.cft.crossing.crossing import Crossing
from hpcsdp.cft.crossing.omitted import Failure, listed
from hpcsdp.cft.crossing.precision import verdict_precision
from hpcsdp.cft.crossing.problem import CrossingProblem
from hpcsdp.cft.crossing.resolution import Resolution
from hpcsdp.cft.edges import has_free_solution
from hpcsdp.cft.ladder import ChannelWeights, rungs
from hpcsdp.cft.model.free_check import vet
from hpcsdp.errors import NumericalError
from hpcsdp.mp import real
from hpcsdp.parallel.comm import Comm
from hpcsdp.solver import Observer, Result, Settings, TerminateReason, Verdict, driver
from hpcsdp.solver.methods import method_of

# Solves a problem; None if the arithmetic broke down.
Solve: TypeAlias = Callable[[CrossingProblem], Result | None]
# The accuracy of the blocks for an optimum whose duality gap was not set: the digits that are printed.
USUAL_ACCURACY = 1e-15
# What the last calls of a search need. More poles in the middle of one would cost its hot starts.
_ROUGH_ACCURACY = 1e-11
# Each digit costs a pole in every channel, so a smaller gap gets no more.
_BEST_ACCURACY = 1e-60
# With fixed poles, an optimum is given with a caveat if their error is below this, and is undecided above.
TOLERABLE_ERROR = 1e-2
# Below this, the error of fixed poles is only in the JSON.
STATED_ERROR = 1e-10
# The poles that each round of refinement adds. A point that needs more is on the edge to about 25 digits.
_MORE_POLES = 4, 8, 12
# Rounds that add spins. A verdict takes up to three as a rule, and an optimum twice as many.
_SPIN_ROUNDS = 24
_STOPS = TerminateReason.SIGNAL, TerminateReason.MAX_RUNTIME, TerminateReason.MAX_ITERATIONS
_SOLVED = TerminateReason.OPTIMAL, TerminateReason.PRIMAL_FEASIBLE, TerminateReason.DUAL_FEASIBLE
# A rung that takes so many steps is on the edge of its own region, and saves nothing.
_RUNG_STEPS = 120
_EDGE = "The point is on the edge of the allowed region, or too near it."


class Refiner:
    """The loop for one model and one truncation. It remembers the spins and poles that it has learnt.

    `settings` are those of the solves. `notify` hears why a problem is solved again. All is collective.
    With a `comm` it can solve lower Λ by itself, to start a verdict; `observers` watch those solves.
    """

    def __init__(
        self,
        settings: Settings,
        notify: Callable[[str], None] = lambda text: None,
        comm: Comm | None = None,
        observers: Sequence[Observer] = (),
    ) -> None:
        self.settings, self.notify, self.comm, self.observers = settings, notify, comm, observers
        self.weights: ChannelWeights | None = None  # of the last solution
        self.resolution: Resolution | None = None
        self.add_spins = choices.with_spins  # a long search may be more generous
        gap = settings.duality_gap_threshold
        asked = USUAL_ACCURACY if gap == Settings.duality_gap_threshold else float(real(gap, 64))
        self.accuracy = max(asked, _BEST_ACCURACY)

    def resolved(self, crossing: Crossing, for_optimum: bool = False) -> Crossing:
        """The equations with what has been learnt; at first, with what suits a verdict or an optimum."""
        if self.resolution is None:
            self.resolution = self._first(crossing, self.accuracy if for_optimum else None)
        return crossing.resolved(self.resolution)

    def take_spins(self, crossing: Crossing, other: Refiner) -> None:
        """Start an optimum at a `crossing` with the spins and limits that an `other` has learnt too."""
        own, learnt = self._first(crossing, self.accuracy), other.resolution
        self.resolution = (
            own
            if learnt is None
            else choices.joined(own, learnt.spins, learnt.limits, crossing.truncation.derivatives)
        )

    def verdict(self, crossing: Crossing, solve: Solve) -> Checked:
        """Whether the point of a `crossing` is allowed. `solve` is called once in each round."""
        lower, spent = self._climb(crossing)
        if lower and (padded := self._padded(crossing, lower, solve)):
            return _with_iterations(padded, spent)
        return _with_iterations(self._run(self._for_verdict(crossing), Crossing.problem, solve), spent)

    def optimum(self, crossing: Crossing, build: Build, solve: Solve, rough: bool = False) -> Checked:
        """The same for the optimisation that `build` poses of any equations.

        A `rough` one stops at a large duality gap, and so starts with fewer poles. There is no ladder
        of lower Λ: optima took longer with one.
        """
        if rough and self.resolution is None:
            self.resolution = self._first(crossing, max(self.accuracy, _ROUGH_ACCURACY))
        return self._run(self.resolved(crossing, True), build, solve, rough)

    def _for_verdict(self, crossing: Crossing) -> Crossing:
        return crossing.resolved(self.resolution or choices.sparse(self._first(crossing, None), crossing))

    def _climb(self, crossing: Crossing) -> tuple[Crossing | None, int]:
        """Solve at ascending lower Λ, each from the weights of the last, unless there is a start already.

        Returns the equations that exclude the point, if a rung does, and the iterations spent.
        """
        cut, settings, spent = crossing.truncation, self.settings, 0
        scales = settings.initial_matrix_scale_primal, settings.initial_matrix_scale_dual
        is_set = cut.fixed_poles or cut.fixed_spins or settings.max_iterations is not None or any(scales)
        if not self.comm or self.weights or self.resolution or is_set or not method_of(settings).recovers:
            return None, 0
        for derivatives in rungs(cut.derivatives):
            lower = Crossing(crossing.model, crossing.point, derivatives, crossing.cache)
            checked = self._rung(lower)
            if checked.result is None or checked.result.reason in _STOPS:
                break
            spent += checked.result.iterations
            found = checked.verdict if checked.result.verdict else checked.result.reason
            self.notify(f"At lambda {derivatives}, after {checked.result.iterations} iterations: {found}.")
            if checked.problem and checked.passed and checked.verdict == "excluded":
                return checked.problem.crossing, spent
        return None, spent

    def _rung(self, crossing: Crossing) -> Checked:
        """Only an exclusion is checked, since nothing else ends the climb."""
        precision = verdict_precision(crossing.model, crossing.truncation)
        settings = replace(
            self.settings, precision="auto", initial_precision=precision, max_iterations=_RUNG_STEPS
        )
        inner = Refiner(settings)
        inner.weights = self.weights

        def solve(problem: CrossingProblem) -> Result | None:
            assert self.comm
            try:
                return driver.solve(problem, settings, self.comm, None, self.observers)
            except NumericalError:
                return None

        checked = inner._run(inner._for_verdict(crossing), Crossing.problem, solve, exclusions_only=True)
        self.weights = inner.weights
        return checked

    def _padded(self, crossing: Crossing, lower: Crossing, solve: Solve) -> Checked | None:
        """The exclusion by `lower` equations, as a functional with all the components of a `crossing`."""
        assert lower.resolution
        within = replace(lower.resolution, highest=lower.truncation.derivatives)
        checked = self._run(crossing.resolved(within), Crossing.problem, solve)
        self.resolution = None  # Other points need the higher orders.
        is_stopped = checked.result and checked.result.reason in _STOPS
        return checked if checked.verdict == "excluded" or is_stopped else None

    def _learn(self, problem: CrossingProblem, result: Result) -> None:
        if result.profile and result.reason in _SOLVED:
            self.weights = ChannelWeights.of(problem, result.profile)

    def _first(self, crossing: Crossing, accuracy: float | None) -> Resolution:
        return choices.first_resolution(crossing, accuracy, method_of(self.settings).recovers)

    def _run(
        self,
        crossing: Crossing,
        build: Build,
        solve: Solve,
        rough: bool = False,
        exclusions_only: bool = False,
    ) -> Checked:
        """Only what led to an answer is remembered: a point on the edge would slow down all the others."""
        vet(crossing.model)
        more_poles, cut = iter(_MORE_POLES), crossing.truncation
        checked, doubt = Checked(None, None, rounds=0), ""
        lacking: Sequence[Failure] = ()
        while True:
            rounds, iterations = checked.rounds + 1, checked.result.iterations if checked.result else 0
            problem = build(crossing)
            if problem and checked.problem and checked.result and not doubt:
                problem.inherited = inheritance(checked.problem, checked.result, problem, lacking, rough)
            del checked  # Two sampled problems need not be in memory together.
            checked = self._round(problem, build, solve, rough, rounds, iterations, exclusions_only)
            if not checked.findings:
                stuck = doubt and checked.result and checked.result.reason not in _STOPS
                return (
                    _undecided(checked, f"{doubt}, and more poles give no answer. {_EDGE}")
                    if stuck
                    else checked
                )
            doubt, lacking = self._doubt(checked), [] if cut.fixed_spins else checked.findings.omitted
            if not doubt and not lacking:
                self.resolution = crossing.resolution
                return _with_error_stated(checked, self._goal(checked))
            if doubt and cut.fixed_poles:
                advice = " Raise `kappa`, or leave it and `order` out."
                return _undecided(checked, f"{doubt}: the poles are too few.", advice)
            if doubt and checked.verdict != "undecided" and has_free_solution(crossing):
                return _free(checked)
            if (more := next(more_poles, None) if doubt else 0) is None:
                return _undecided(checked, f"{doubt}, even with many poles. {_EDGE}")
            if rounds > _SPIN_ROUNDS:
                return _undecided(checked, f"{doubt or _lack(lacking)}, after {rounds} rounds of refinement.")
            self.notify(f"Solving again: {doubt or _lack(lacking)}.")
            crossing = crossing.resolved(self._refined(checked, lacking, more))

    def _round(
        self,
        problem: CrossingProblem | None,
        build: Build,
        solve: Solve,
        rough: bool,
        rounds: int,
        iterations: int,
        exclusions_only: bool,
    ) -> Checked:
        if problem and self.weights:
            problem.profile = self.weights.carried(problem)
        result = None if problem is None else solve(problem)
        if problem is None or result is None:
            return Checked(problem, None, rounds=rounds)
        problem.inherited = None
        self._learn(problem, result)
        is_wanted = not exclusions_only or result.verdict is Verdict.EXCLUDED
        findings = examine(problem, result, build, self.settings, rough) if is_wanted else None
        return Checked(
            problem,
            replace(result, iterations=iterations + result.iterations),
            findings,
            "",
            rounds,
            result.verdict,
        )

    def _goal(self, checked: Checked) -> float:
        """Blocks need not be more accurate than the solve."""
        assert checked.result is not None
        return max(self.accuracy, float(checked.result.duality_gap))

    def _doubt(self, checked: Checked) -> str:
        """What the blocks' error does to a result, if it matters."""
        assert checked.findings and checked.problem
        found, fixed = checked.findings, checked.problem.crossing.truncation.fixed_poles
        if found.kept:
            first = found.kept[0]
            how = "negative" if first.certain else "too near 0 to be called positive"
            return f"on accurate blocks the functional is {how} {first.place}"
        if found.fragile:
            return "the solution of the crossing equations does not survive the error of the blocks"
        if found.errors and found.error > max(self._goal(checked), TOLERABLE_ERROR * fixed):
            return f"the error of the blocks can move the optimum by {found.error:.0e} of its size"
        return ""

    def _refined(self, checked: Checked, lacking: Sequence[Failure], more: int) -> Resolution:
        from hpcsdp.cft.crossing.positivity import tested_spins

        assert checked.findings and checked.problem
        found, crossing = checked.findings, checked.problem.crossing
        resolution, derivatives = crossing.resolution, crossing.truncation.derivatives
        assert resolution is not None
        cut = crossing.truncation
        if (resolution.poles is None and not cut.fixed_poles) or not (resolution.limits or cut.fixed_spins):
            # The truncation as it stands, which was only taken up with a start.
            return self._first(crossing, self.accuracy if found.errors else None)
        if more and found.errors:
            share = self._goal(checked) / len(found.errors)
            digits = {
                c: math.ceil(math.log10(error / share)) for c, error in found.errors.items() if error > share
            }
            counts = {(c.sector, c.spin): n + 2 for c, n in digits.items() if c and not c.isolated}
            finer = any(c is None or c.isolated for c in digits)
        else:
            # The next functional will lean on the errors that are left, so all channels gain some poles.
            counts = {
                (c.sector, c.spin): more // (1 if found.fragile else 2) for c in checked.problem.channels
            }
            counts |= {(failure.sector, failure.spin): more for failure in found.kept}
            finer = any(failure.isolated or not failure.certain for failure in found.kept)
        if more:
            resolution = choices.with_more_poles(
                replace(resolution, level=resolution.level + finer), counts, derivatives
            )
        if lacking and (missing := choices.missing_spins(crossing)):
            resolution = choices.joined(resolution, missing, (), derivatives)
        return self.add_spins(resolution, lacking, tested_spins(crossing), derivatives)


def _with_iterations(checked: Checked, more: int) -> Checked:
    result = checked.result
    return replace(checked, result=result and replace(result, iterations=result.iterations + more))


def _lack(failed: Sequence[Failure]) -> str:
    return (
        f"the functional is negative at {f'spins {spins}' if (spins := listed(failed)) else 'infinite spin'}"
    )


def _undecided(checked: Checked, cause: str, advice: str = "") -> Checked:
    assert checked.result is not None
    result, cause = checked.result, cause[0].upper() + cause[1:]
    result = replace(
        result, verdict=result.verdict and Verdict.UNDECIDED, caveats=(*result.caveats, cause + advice)
    )
    return replace(checked, result=result, cause=cause)


def _free(checked: Checked) -> Checked:
    assert checked.result is not None
    note = "The blocks' error hides which side of the edge this point is on, but free fields lie at it."
    return replace(
        checked,
        result=replace(checked.result, verdict=Verdict.ALLOWED, caveats=(note,)),
        findings=CheckFindings(),
    )


def _with_error_stated(checked: Checked, goal: float) -> Checked:
    assert checked.result and checked.findings
    if checked.findings.error <= max(goal, STATED_ERROR):
        return checked
    note = f"The error of the fixed poles can move the optimum by {checked.findings.error:.0e} of its size."
    return replace(checked, result=replace(checked.result, caveats=(*checked.result.caveats, note)))
