"""Verdicts and bounds at a succession of points, each solve starting from an earlier one."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from hpcsdp.cft.bounds import Bracket, bisect, gap_floor
from hpcsdp.cft.checked import Checked
from hpcsdp.cft.crossing.crossing import Crossing
from hpcsdp.cft.crossing.ope import OpeBound
from hpcsdp.cft.crossing.problem import CrossingProblem
from hpcsdp.cft.refining import Refiner
from hpcsdp.errors import NumericalError
from hpcsdp.parallel.comm import Comm
from hpcsdp.solver import Observer, Result, Settings, Solver, StepReport, Verdict, WarmStarts, driver


@dataclass(frozen=True)
class Judgement:
    """A `checked` result, with what all its solves cost."""

    checked: Checked
    iterations: int
    seconds: float

    @property
    def verdict(self) -> str:
        return self.checked.verdict

    @property
    def result(self) -> Result | None:
        """None if the arithmetic broke down."""
        return self.checked.result


class Judge(Observer):
    """Solves problems of one model, and checks them. All is collective. `watch` hears of each verdict."""

    def __init__(
        self,
        settings: Settings,
        comm: Comm,
        observers: Sequence[Observer] = (),
        watch: Callable[[Crossing, Judgement], None] | None = None,
    ) -> None:
        self.settings, self.comm, self.observers, self.watch = settings, comm, observers, watch
        self.solves = self.iterations = 0
        self.refiner, self._starts = Refiner(settings, comm=comm, observers=[self, *observers]), WarmStarts()

    def __call__(self, crossing: Crossing) -> Judgement:
        began, before = time.monotonic(), self.iterations
        checked = self.refiner.verdict(
            crossing, lambda problem: self.solve(problem, lambda end: end.verdict is not Verdict.UNDECIDED)
        )
        judgement = Judgement(checked, self.iterations - before, time.monotonic() - began)
        if self.watch:
            self.watch(crossing, judgement)
        return judgement

    def optimum(self, crossing: Crossing, bound: OpeBound) -> Checked:
        """The solve for a `bound` on an OPE coefficient at the point of a `crossing`."""
        return self.refiner.optimum(
            crossing,
            bound.problem,
            lambda problem: self.solve(problem, lambda end: bound.value(end)[0] != "undecided"),
        )

    def largest(
        self,
        crossing: Crossing,
        tolerance: Fraction,
        above: Fraction | None = None,
        *,
        as_solved: bool = False,
    ) -> tuple[Bracket, Checked | None]:
        """Bracket the last parameter from its value in `crossing`, and maybe one thought to be excluded.

        Also gives the check of the excluded end, if there is one. With `as_solved` the bracket is that of
        the problem that is solved, even where fixed poles are too few to tell it for the real one.
        """
        name, exclusion = crossing.model.parameters[-1], None

        def allows(value: Fraction) -> bool | None:
            nonlocal exclusion
            judgement = self(crossing.at(**{name: value}))
            if judgement.verdict == "excluded":
                exclusion = judgement.checked
            verdict = str(judgement.checked.as_solved) if as_solved else judgement.verdict
            return {"allowed": True, "excluded": False}.get(verdict)

        starts = [crossing.point[name], *([] if above is None else [above])]
        return bisect(allows, starts, gap_floor(crossing.model), tolerance), exclusion

    def solve(self, problem: CrossingProblem, settled: Callable[[Result], bool]) -> Result | None:
        """From the last solve's start if that fits, and afresh if it leaves the `problem` not `settled`."""
        self.solves += 1
        hot = self._starts.nearest(problem)  # type: ignore[arg-type]
        for start in [hot, None] if hot else [None]:
            try:
                result = driver.solve(problem, self.settings, self.comm, start, [self, *self.observers])
            except NumericalError:
                result = None
            if result is not None and settled(result):
                self._starts.keep(result)
                break
        return result

    def on_step(self, solver: Solver, report: StepReport) -> None:
        self.iterations += 1
