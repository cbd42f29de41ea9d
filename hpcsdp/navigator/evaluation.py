"""From a point to a call: build the problem, solve it from the nearest solution, and differentiate."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hpcsdp.analysis.sensitivity.frames import Frame
from hpcsdp.cft.checked import Checked
from hpcsdp.cft.crossing.omitted import Failure
from hpcsdp.cft.refining import Refiner
from hpcsdp.checkpoints.saving import Checkpoints
from hpcsdp.errors import InputError, NumericalError
from hpcsdp.mp import one_blas_thread
from hpcsdp.navigator.calls import Accuracy, Call, Outset
from hpcsdp.navigator.derivatives import Derivatives
from hpcsdp.navigator.families import Family, Values
from hpcsdp.navigator.models import ModelFamily
from hpcsdp.navigator.watch import Watch, estimate
from hpcsdp.parallel.comm import Comm
from hpcsdp.pmp import ProblemSource, Sdp
from hpcsdp.solver import Observer, Result, Settings, Snapshot, Solver, TerminateReason, WarmStarts, driver
from hpcsdp.solver.warm_starts import Place, lean

Starter: TypeAlias = Callable[[Sdp], Snapshot | None]
# Solutions kept as hot starts: a line search goes back and forth among about so many points.
_KEPT = 3
# A checkpoint is only the hot start of a resumed search, so short calls do not each pay for one.
_SAVE_SECONDS = 60
# In a check of a dive the blocks may move the value by this much, and by this share of itself.
_CHECK_ACCURACY, _CHECK_SHARE = 1e-8, 1e-3
_ROUNDED = (
    "the problem is built in double precision from its parameters, so the gradient is good to about 1e-10 "
    "and the Hessian to 1e-6. Keep to the type of the arguments for more."
)


class Interrupted(Exception):
    """`interrupt` asked for the end in the middle of a solve."""


class Evaluator:
    """All is collective. `interrupt` is asked before each iteration, and must agree on all ranks."""

    def __init__(self, family: Family, settings: Settings, comm: Comm, warn: Callable[[str], None]) -> None:
        self.family, self.settings, self.comm, self.warn = family, settings, comm, warn
        self.interrupt: Callable[[], bool] = lambda: False
        self.observers: list[Observer] = []
        self.checkpoints: Path | None = None
        self.scales = np.ones(len(family.parameters))  # of the parameters, for telling which start is nearest
        self._starts, self.refiner = WarmStarts(_KEPT, self._distance), Refiner(settings)
        self.next_start: Starter | None = None  # for the next solve alone, in place of the nearest solution
        self.on_solved: Callable[[ProblemSource, Solver], None] | None = None  # hears of each finite optimum
        self._saved = -math.inf
        self.coarse: bool | None = None  # whether the parameters pass through doubles, once that is known
        # For a model, by point: the omitted spins that fail if they were tested, and `Checked.facts`.
        self.checks: dict[Values, tuple[list[Failure] | None, dict[str, Any]]] = {}

    def __call__(
        self, point: Values, axes: Sequence[int], hessian: bool = False, accuracy: Accuracy | None = None
    ) -> Call:
        """Without an accuracy, the solve goes to the thresholds of the settings."""
        began, watch = time.monotonic(), Watch(accuracy, self.interrupt)
        try:
            with one_blas_thread():
                call = self._evaluate(point, axes, hessian, watch)
        except NumericalError as error:
            call = Call.failed(point, str(error))
        finally:
            self.next_start = None
        seconds = time.monotonic() - began
        return replace(call, iterations=watch.iterations, seconds=seconds, solver_seconds=watch.seconds)

    def _evaluate(self, point: Values, axes: Sequence[int], hessian: bool, watch: Watch) -> Call:
        result: Result | None
        problem: ProblemSource | None
        if isinstance(self.family, ModelFamily):
            checked = self._refined(self.family, point, watch)
            problem, result = checked.problem, checked.result
        else:
            with self.comm.shared_errors():
                problem = self.family.problem(point)
            checked, result = None, None if problem is None else self._solve(problem, point, watch)
        if problem is None or result is None:
            return Call.unbounded(point)
        if checked and checked.cause:
            return Call.failed(point, checked.cause[0].lower() + checked.cause[1:].rstrip("."))
        if result.reason is TerminateReason.INFEASIBLE:
            return replace(Call.unbounded(point), caveats=result.caveats)
        if result.reason is not TerminateReason.OPTIMAL:
            return Call.failed(point, f"the solver stopped with: {result.reason}")
        self._starts.keep(result, _place(point))
        if hessian or watch.accuracy is None:
            watch.centre(needed=hessian)
        solver, frame = watch.solver, Frame(problem, watch.solver.sdp)
        if self.coarse is None:
            with self.comm.shared_errors():
                rounded = self.family.is_rounded(point, frame)
            self.coarse = any(self.comm.allgather(rounded))
            if self.coarse:
                self.warn(_ROUNDED)
        if self.on_solved:
            self.on_solved(problem, solver)
        derivatives = Derivatives(self.family, point, frame, solver.point, axes, self.coarse)
        table = tuple(map(tuple, derivatives.hessian(solver.response))) if hessian else None
        value, error = estimate(solver)
        call = Call(point, value, error, tuple(derivatives.gradient()), table, caveats=result.caveats)
        if checked is None or checked.findings is None:
            return call
        call = replace(call, block_error=checked.findings.error * max(1, 2 * abs(float(value))))
        # A solution of the equations stays one with more spins, so an allowed point needs no functional.
        return replace(call, checked=checked.findings.has_functional or call.verdict == "allowed")

    def _refined(self, family: ModelFamily, point: Values, watch: Watch) -> Checked:
        def solve(problem: ProblemSource) -> Result:
            result = self._solve(problem, point, watch)
            if isinstance(watch.accuracy, Outset):  # It is no answer, so spare it the test of all spins.
                result = replace(result, dual_error=result.dual_error + 1)
            elif watch.has_functional:
                result = replace(result, dual_error=0 * result.dual_error)
            if watch.accuracy and (watch.accuracy.functional or watch.accuracy.prove):
                # Its last step may go far below the gap that was wanted, and more poles would end a dive.
                wanted = min(_CHECK_ACCURACY, abs(result.dual_objective) * _CHECK_SHARE)
                result = replace(result, duality_gap=max(result.duality_gap, wanted))
            # Where the objectives of an early stop agree by chance, the blocks need not match that.
            return replace(result, duality_gap=max(result.duality_gap, estimate(watch.solver)[1]))

        with self.comm.shared_errors():
            crossing = family.crossing(point)
        checked = self.refiner.optimum(crossing, family.build, solve, rough=watch.accuracy is not None)
        tested = checked.findings and checked.findings.has_functional
        self.checks[point] = checked.failed if tested else None, checked.facts()
        return checked

    def _solve(self, problem: ProblemSource, point: Values, watch: Watch) -> Result:
        """A rough solve is begun at the family's own precision, unless one is set."""
        settings = self.settings
        if watch.accuracy and self.family.precision and settings.precision == "auto":
            settings = replace(settings, initial_precision=self.family.precision)
        with ExitStack() as stack:
            observers, saving = [watch, *self.observers], None
            if self.checkpoints:
                due = self.comm.bcast(time.monotonic() - self._saved > _SAVE_SECONDS)
                saving = Checkpoints(self.checkpoints, self.comm, final=due, warn=self.warn)
                observers.append(stack.enter_context(saving))

            def start(sdp: Sdp) -> Snapshot | None:
                starter, self.next_start = self.next_start, None
                if starter and (given := starter(sdp)):
                    return given
                if saving and not self._starts:
                    return _saved_start(saving, sdp)
                return self._starts.nearest(sdp, _place(point))

            result = driver.solve(problem, settings, self.comm, start, observers)
            if saving and saving.saved:
                self._saved = time.monotonic()
        if result.reason is TerminateReason.SIGNAL:
            raise Interrupted
        return result

    def _distance(self, first: Place, second: Place) -> float:
        return float(np.linalg.norm((np.array(first, float) - np.array(second, float)) / self.scales))


def _place(point: Values) -> Place:
    return tuple(map(float, point))


def _saved_start(checkpoints: Checkpoints, sdp: Sdp) -> Snapshot | None:
    """A checkpoint only saves time here, so one that does not fit is passed over."""
    try:
        start = checkpoints.start(sdp)
    except InputError:
        return None
    return start if start is None or start.state else lean(start)
