"""The interior-point method as an object that can be stepped."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Protocol

from hpcsdp.mp import Real, context, decimal, one_blas_thread, real
from hpcsdp.pmp.sdp import Sdp
from hpcsdp.solver.classic import ClassicRule
from hpcsdp.solver.newton import NewtonSystem
from hpcsdp.solver.point import Move, Point, Snapshot
from hpcsdp.solver.program import Program
from hpcsdp.solver.residues import Residues
from hpcsdp.solver.result import Observer, Result, StepReport
from hpcsdp.solver.settings import Settings
from hpcsdp.solver.termination import TerminateReason, Thresholds


class StepRule(Protocol):
    """Where to start and how to step. Its methods are called within the working precision's context."""

    def start(self) -> Point: ...

    def choose(self, newton: NewtonSystem) -> Move: ...


class Solver:
    """Works at the SDP's precision. Every rank of its communicator calls every method.

    `settings` may be replaced between steps, to go on towards other thresholds.
    """

    def __init__(self, sdp: Sdp, settings: Settings, start: Snapshot | None = None) -> None:
        self.started = time.monotonic()  # on the root, what max_runtime counts from
        self.sdp, self.settings = sdp, settings
        self.program = Program(sdp)
        self.rule: StepRule = ClassicRule(self.program, settings)
        self.iterations = 0  # of this run
        self._earlier_iterations = start.iteration if start else 0
        steps = start.state.get("steps") if start else None
        self._steps: tuple[Real, Real] | None = steps and (real(steps[0], 64), real(steps[1], 64))
        with one_blas_thread(), context(sdp.precision):
            self.point = start.point.at(sdp.precision) if start else self.rule.start()
            self.residues = Residues.at(self.program, self.point)

    def step(self) -> StepReport:
        """One predictor-corrector step towards XY = βμI (arXiv:1502.02033, section 2.4.4)."""
        began = time.monotonic()
        with one_blas_thread(), context(self.sdp.precision):
            threshold = real(self.settings.cholesky_stabilize_threshold, 64)
            newton = NewtonSystem(self.program, self.point, self.residues, threshold)
            move = self.rule.choose(newton)
            self.point = self.point.moved(move)
            self.residues = Residues.at(self.program, self.point)
            self._steps = move.primal_step, move.dual_step
            self.iterations += 1
            return self._report(newton, move, began)

    def reason(self) -> TerminateReason | None:
        """Why the run should end at the present point, if it should."""
        thresholds = Thresholds(self.settings, self.sdp.precision)
        seconds = 0 if self.settings.max_runtime is None else self.sdp.comm.bcast(self.elapsed)
        goal = thresholds.goal(self.residues, self._steps)
        return goal or thresholds.limit(self.residues, self._steps, self.iterations, seconds)

    def run(self, observers: Sequence[Observer] = ()) -> Result:
        """Step until there is a reason to stop."""
        for observer in observers:
            observer.on_start(self)
        while not (reason := self._interruption(observers) or self.reason()):
            report = self.step()
            for observer in observers:
                observer.on_step(self, report)
        result = self.result(reason)
        for observer in observers:
            observer.on_finish(self, result)
        return result

    def _interruption(self, observers: Sequence[Observer]) -> TerminateReason | None:
        return next(filter(None, (observer.interrupt(self) for observer in observers)), None)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def snapshot(self) -> Snapshot:
        state = {"steps": self._steps and [decimal(step, 40) for step in self._steps]}
        return Snapshot(self.point, self._earlier_iterations + self.iterations, state)

    def result(self, reason: TerminateReason) -> Result:
        now = self.residues
        figures = now.primal_objective, now.dual_objective, now.duality_gap, now.primal_error, now.dual_error
        return Result(reason, *figures, self.iterations, self.elapsed, self.sdp, self.point)

    def _report(self, newton: NewtonSystem, move: Move, began: float) -> StepReport:
        before, R_error, conditioning = newton.residues, newton.centering_error(), newton.conditioning()
        return StepReport(
            iteration=self.iterations,
            total_time=self.elapsed,
            iteration_time=time.monotonic() - began,
            mu=before.mu,
            primal_objective=before.primal_objective,
            dual_objective=before.dual_objective,
            duality_gap=before.duality_gap,
            P_error=before.P_error,
            p_error=before.p_error,
            dual_error=before.dual_error,
            R_error=R_error,
            primal_step=move.primal_step,
            dual_step=move.dual_step,
            beta=move.beta,
            **vars(conditioning),
        )
