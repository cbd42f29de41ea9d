"""Solve at some points, find where the functional dips, add points there, tighten the gap, repeat."""

from __future__ import annotations

from collections.abc import Sequence

from hpcsdp.errors import NumericalError
from hpcsdp.mp import Matrix, Real, real
from hpcsdp.outer_limits.constraints import Constraints, Key
from hpcsdp.outer_limits.functions import Functions
from hpcsdp.outer_limits.mesh import dips, exact_violations
from hpcsdp.outer_limits.relaxation import Relaxation, Stage
from hpcsdp.outer_limits.result import OuterResult, OuterSettings, Watcher
from hpcsdp.outer_limits.series import Functional, Series
from hpcsdp.outer_limits.state import State
from hpcsdp.solver import TerminateReason
from hpcsdp.solver.termination import Thresholds

# An objective this far beyond the scale of the data is worth a search before it grows further.
_FIRST_REACH = 2**16
# A warm start that needs more steps than this is stuck.
_WARM_PATIENCE = 60


class Rounds:
    """Outer Limits at one precision. Everything is collective, within that precision's context."""

    relaxation: Relaxation
    keys: list[Key]

    def __init__(
        self,
        functions: Functions,
        state: State,
        settings: OuterSettings,
        precision: int,
        watchers: Sequence[Watcher],
    ) -> None:
        self.functions, self.state, self.settings, self.watchers = functions, state, settings, watchers
        self.precision, self.iterations = precision, 0
        self.constraints = Constraints(functions, state.transform, precision)
        self.constant, self.scale, self.b = state.transform.objective(functions.objective)
        self.is_open = state.transform.is_open(functions.objective)
        if self.is_open:  # Then any positive functional shows the problem to be unbounded.
            self.scale, self.b = real(0, precision), self.b * 0
        self.goals = Thresholds(settings, precision)
        self.reach, self.full_reach = real(_FIRST_REACH, 64), real(2 ** min(precision // 2, 256), 64)

    def run(self) -> OuterResult:
        state, idle = self.state, set[Key]()
        self._deal()
        while True:
            for watcher in self.watchers:
                watcher.on_threshold(self)
            stage = self._advance()
            if not isinstance(stage, Stage):
                return self._result(stage, False)
            verdict = self._verdict(stage)
            new = self._search(exact=False)
            if verdict and not any(new):
                new = self._search(exact=True)
            for watcher in self.watchers:
                watcher.on_search(self, new)
            if any(new):
                state.drop(idle)
                state.add(new)
                if stage is Stage.RAY:
                    state.add(self.functions.each(lambda _, series: series.nodes()), lasting=True)
                idle, self.reach = set(), real(_FIRST_REACH, 64)
                self._deal()
            elif verdict:
                return self._result(verdict, True)
            elif stage is Stage.RAY:
                self.reach = min(self.reach**2, self.full_reach)
            else:
                # Points go only after the threshold has fallen, which it does finitely often.
                idle = state.idle(dict(zip(self.keys, self.relaxation.weights(), strict=True)))
                reduction = real(self.settings.duality_gap_reduction, self.precision)
                state.threshold = max(state.threshold / reduction, self.goals.gap)

    @property
    def z(self) -> Matrix:
        return self.state.transform.z(self.relaxation.solver.point.y)

    @property
    def optimal(self) -> Real:
        return self.functions.objective.dot(self.z)

    @property
    def gap(self) -> Real:
        """The duality gap in the problem's own units, or Tr(X·Y) in them if that is more."""
        now = self.relaxation.solver.residues
        sizes = (
            abs(self.constant + self.scale * value) for value in (now.primal_objective, now.dual_objective)
        )
        return self.scale * self.relaxation.spread / max(2 * min(sizes), 1)

    def uncertainty(self) -> Real:
        """To first order, how far the errors in the constraints' values can move the optimum."""
        weights, sizes = dict(zip(self.keys, self.relaxation.weights(), strict=True)), abs(self.z).at(64)

        def share(index: int, _: Series) -> Real:
            points = [x for x in self.state.points[index] if (index, x) in weights]
            if not points:
                return real(0, 64)
            errors = Matrix.vstack([constraint.errors for constraint in self.constraints.at(index, points)])
            return Matrix.vstack([weights[index, x] for x in points]).dot(errors @ sizes)

        return self.scale * sum(self.functions.each(share))

    def _deal(self, warm: bool = True) -> None:
        sdp, self.keys = self.constraints.sdp(self.state.points, self.b)
        self.relaxation = Relaxation(sdp, self.settings, self.state.history if warm else [])
        self.state.history = self.relaxation.history
        self.state.rounds += 1
        for watcher in self.watchers:
            watcher.on_round(self)

    def _advance(self) -> Stage | TerminateReason:
        """Step until the present threshold is met, or cannot be."""
        steps, lengths = 0, None
        while (stage := self._stage()) is None:
            solver = self.relaxation.solver
            reasons = (watcher.interrupt(solver) for watcher in self.watchers)
            if reason := next(filter(None, reasons), None) or self.goals.limit(
                solver.residues, lengths, steps, 0
            ):
                return reason
            try:
                report = self.relaxation.step()
            except NumericalError:
                if not self.relaxation.is_warm:
                    raise
                report = None
            if report is None or (self.relaxation.is_warm and steps == _WARM_PATIENCE):
                self._deal(warm=False)
                continue
            steps, lengths, self.iterations = (
                steps + 1,
                (report.primal_step, report.dual_step),
                self.iterations + 1,
            )
            for watcher in self.watchers:
                watcher.on_step(solver, report)
        return stage

    def _stage(self) -> Stage | TerminateReason | None:
        now, threshold, settings = self.relaxation.solver.residues, self.state.threshold, self.settings
        if self.relaxation.is_infeasible(self.full_reach):
            return TerminateReason.INFEASIBLE
        if now.dual_objective > self.reach * max(now.dual_error, 1):
            return Stage.RAY if self.reach < self.full_reach or now.dual_error < self.goals.dual else None
        if self.scale and now.primal_error < self.goals.primal:
            if settings.find_primal_feasible or settings.detect_primal_feasible_jump:
                return TerminateReason.PRIMAL_FEASIBLE
        # On the way, errors need only be small beside the gap.
        loose = 0 if threshold == self.goals.gap else threshold / 1024
        if now.dual_error >= max(self.goals.dual, 0 if self._any_will_do else loose):
            return None
        if not self.scale:
            return Stage.CONVERGED
        # The margin at the end puts objective·z itself within the threshold of the optimum.
        reached = self.gap < threshold / (1 if loose else 4) and now.primal_error < max(
            self.goals.primal, loose
        )
        return Stage.CONVERGED if reached else None

    @property
    def _any_will_do(self) -> bool:
        return not self.scale or self.settings.find_dual_feasible or self.settings.detect_dual_feasible_jump

    def _verdict(self, stage: Stage) -> TerminateReason | None:
        """What the present functional proves, if it is positive."""
        if self.is_open or (stage is Stage.RAY and self.reach == self.full_reach):
            return TerminateReason.UNBOUNDED
        if stage is Stage.CONVERGED and self.state.threshold == self.goals.gap:
            return TerminateReason.OPTIMAL
        if self._any_will_do and self.relaxation.solver.residues.dual_error < self.goals.dual:
            return TerminateReason.DUAL_FEASIBLE
        return None

    def _search(self, exact: bool) -> list[list[Real]]:
        """The new points of every block: each dip, and points that divide its width."""
        z, y, slack = self.z, self.relaxation.solver.point.y, self.relaxation.slack
        threshold = real(self.settings.mesh_threshold, 64)

        def search(index: int, series: Series) -> list[Real]:
            functional, present = Functional(series, z), self.state.points[index]
            seeds = exact_violations(functional) if exact else []
            if exact and not seeds:
                return []
            found = dips(functional, [*present, *seeds], threshold)
            violated = self.constraints.violated(index, [dip.x for dip in found], y, slack)
            new = {x for dip, is_real in zip(found, violated, strict=True) if is_real for x in dip.points()}
            return sorted(new.difference(present))

        return self.functions.each(search)

    def _result(self, reason: TerminateReason, positive: bool) -> OuterResult:
        points = [[x for x in row if x >= 0] for row in self.state.points]
        figures = self.optimal, self.z.values(), positive, self.gap
        return OuterResult(reason, *figures, points, self.state.rounds, self.iterations, self.precision)
