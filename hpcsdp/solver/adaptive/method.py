"""The adaptive method's run: its start, its steps, the bits that they take, and its end."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import gmpy2

from hpcsdp.errors import InputError
from hpcsdp.mp import MAX_PRECISION, Batch, Matrix, Real, context, real
from hpcsdp.pmp.sdp import Source
from hpcsdp.solver.adaptive import conclusions, policy, precision
from hpcsdp.solver.adaptive.balance import Balance
from hpcsdp.solver.adaptive.certificates import is_dual_feasible, is_primal_ray
from hpcsdp.solver.adaptive.embedding import Embedding, face_mu
from hpcsdp.solver.adaptive.face import Face, Reduction
from hpcsdp.solver.adaptive.history import History, adopted
from hpcsdp.solver.adaptive.iterate import Iterate
from hpcsdp.solver.adaptive.presolve import describe, presolve, rounded_digits
from hpcsdp.solver.adaptive.scaled import OffCentre, ScaledSystem, nesterov_todd
from hpcsdp.solver.factors import Breakdown
from hpcsdp.solver.method import Stepped
from hpcsdp.solver.newton import Conditioning
from hpcsdp.solver.point import Point, Snapshot
from hpcsdp.solver.program import Program
from hpcsdp.solver.residues import Residues
from hpcsdp.solver.settings import Settings
from hpcsdp.solver.termination import TerminateReason, Thresholds, Verdict

_MOST_CENTRING_STEPS = 3
# So many steps in a row that are shorter than this are a stall.
_STALL, _SHORT_STEP = 6, 0.03


@dataclass
class _State:
    """With the point, all that decides the rest of a run."""

    bits: int  # of the Newton system
    depth: int = 0  # steps from a cold start
    feasible: tuple[bool, bool] = (False, False)  # but for rounding
    centring_steps: int = 0  # in a row
    offset: float = 1  # of XY/μ from the identity
    short_steps: int = 0  # in a row
    from_data: bool = True  # whether the run began at the data's own start
    proved: str | None = None  # "feasible" or "infeasible"
    ray: list[str] | None = None  # once there is one, only feasibility is left to decide
    steps: tuple[float, float] | None = None


class Adaptive:
    """See docs/method.md. Everything here is collective."""

    def __init__(
        self,
        program: Program,
        settings: Settings,
        start: Snapshot | None,
        source: Source | None,
        centred: bool,
    ) -> None:
        self.settings, self._source, self._ends_centred = settings, source, centred
        self._has_objective = bool(program.sdp.constant or program.sdp.b.max_abs())
        self._correctors = policy.worthwhile_correctors(program.sdp.shapes, program.sdp.variables)
        self._factored: ScaledSystem | None = None
        self._history = History(start.points if start else {})
        saved = start.state.get("adaptive") if start else None
        with program.phases("presolve"):
            balance = Balance.of(program)
        if saved:
            reduction = Reduction(**saved["reduction"])
            reduction = replace(reduction, degrees={int(j): cut for j, cut in reduction.degrees.items()})
            self._state = _State(**saved["state"])
            self._state.bits = min(self._state.bits, program.precision)
        else:
            reduction = presolve(program, balance, source)
            self._state = _State(
                precision.first_working_bits(reduction.loss, program.precision), ray=reduction.ray
            )
        self.notices = describe(reduction) + self._remarks(reduction)
        self._face = Face(program, reduction)
        face = self._face if self._state.ray is None else self._face.without_objective()
        if start and saved:
            self._resume(face, balance, start.point)
        elif not (start and face.doubles.dimension and self._hot_start(face, balance, start.point)):
            self._now = Iterate.at(face, balance, balance.start(face, settings))
            scales = settings.initial_matrix_scale_primal, settings.initial_matrix_scale_dual
            self._state.from_data = scales == (None, None)
        if not face.doubles.dimension:
            self._state.offset, self._state.proved = 0, "feasible" if self._seeks_verdict else None

    def _remarks(self, reduction: Reduction) -> list[str]:
        digits = rounded_digits(self._source)
        remarks = precision.too_few_digits(digits, reduction.loss, self.settings, self._has_objective)
        if names := self.settings.without_effect:
            flags = ", ".join("--" + name[0] + name.title().replace("_", "")[1:] for name in names)
            remarks.append(f"No effect, except with --method classic: {flags}.")
        return remarks

    def _resume(self, face: Face, balance: Balance, point: Point) -> None:
        same = point.X.precision == face.given.precision
        self._now = now = Iterate.at(face, balance, point if same else adopted(face, point))
        state = self._state
        if state.proved == "feasible" and not is_dual_feasible(face, now.point.y, now.point.Y, state.bits):
            state.proved = None
        if state.proved == "infeasible" and not (
            is_primal_ray(face, now.point.x) or conclusions.limiting_primal_ray(now, self.settings)
        ):
            state.proved = None

    def _hot_start(self, face: Face, balance: Balance, last: Point) -> bool:
        found = self._history.best_start(face, last)
        if found is None:
            self.notices.append(
                "The start is too far from this problem's central path, so this is a cold start."
            )
            return False
        state, (depth, point) = self._state, found
        if point is not last:
            self.notices.append(f"Going back to that run's iterate {depth}, the last one kept that fits.")
        state.depth, state.from_data = depth, False
        state.bits = max(state.bits, min(point.X.precision, face.given.precision))
        self._now = Iterate.at(face, balance, adopted(face, point))
        return True

    @property
    def program(self) -> Program:
        return self._face.given

    @property
    def point(self) -> Point:
        return self._now.point

    @property
    def residues(self) -> Residues:
        return self._now.residues

    @property
    def steps(self) -> tuple[Real, Real] | None:
        steps = self._state.steps
        return steps and (real(steps[0], 64), real(steps[1], 64))

    @property
    def ray(self) -> Matrix | None:
        ray = self._state.ray
        return None if ray is None else Matrix.parse(ray, self.program.precision)

    @property
    def _seeks_verdict(self) -> bool:
        return not self._has_objective or self._state.ray is not None

    @property
    def _thresholds(self) -> Thresholds:
        return Thresholds(self.settings, self.program.precision)

    @property
    def offset(self) -> float:
        """How far XY/μ is from the identity, as far as is known."""
        return self._state.offset

    def response(self, d: Batch, p: Matrix) -> tuple[Batch, Matrix]:
        face = self._now.face
        if self._factored is None:
            mu = face_mu(face, self.residues)
            G = nesterov_todd(face, self.point, mu, self.program.precision)[0]
            self._factored = ScaledSystem(face, G, mu)
        solution = self._factored.solve(p=p, d=d)
        return solution.x, face.full_y(solution.y * self._factored.mu)

    def memory(self) -> tuple[dict[str, Any], dict[str, Point]]:
        state = {"reduction": asdict(self._face.reduction), "state": asdict(self._state)}
        return {"adaptive": state}, self._history.named()

    def step(self, centre: float | None = None) -> Stepped:
        """Tries again with more bits until the step is accurate. With `centre`, it only centres, so far."""
        if not self._face.doubles.dimension:
            raise InputError("every block is zero, so there is no step to take")
        state = self._state
        while True:
            with context(self.program.precision):
                try:
                    stepped, cause = self._attempt(centre), "the search direction is mostly rounding"
                except Breakdown as error:
                    stepped, cause = None, precision.cause_of(error)
                    if (
                        isinstance(error, OffCentre)
                        and state.bits == self.program.precision
                        and not state.from_data
                    ):
                        self._start_afresh("X and Y are too far from the central path")
                        continue
                if stepped:
                    return stepped
                self._work_with(state.bits + max(precision.STRIDE, state.bits // 256 * 64), cause)

    def _attempt(self, centre: float | None) -> Stepped | None:
        now, state = self._now, self._state
        space = Embedding(now.face, now.point, now.residues, state.bits, all(state.feasible))
        if space.defect > precision.SPOILT:
            return None
        before = now.point.at(state.bits)
        state.proved, state.offset, self._factored = None, 1, None
        taken = (None if centre else self._conclude(space)) or self._move(space, centre)
        if taken is None:
            return None
        if self._now.face is now.face:
            self._history.add(state.depth, before)
            state.depth += 1
        program = space.system.program
        with program.phases("reports"):
            R = now.face.restricted(before.X) @ now.face.restricted(before.Y)
            R_error = max(program.comm.allgather(R.shifted(-space.system.mu).max_abs()))
        conditioning = Conditioning.of(program, space.system.schur, space.X_factors)
        state.steps = taken[0], taken[1]
        del space, R
        self._look_ahead()
        return Stepped(*(real(value, 64) for value in taken), R_error, conditioning)

    def _conclude(self, space: Embedding) -> tuple[float, float, float] | None:
        """Go straight to a point that ends the run, if there is one in sight."""
        state, settings, thresholds = self._state, self.settings, self._thresholds
        if not space.embedded and not self._seeks_verdict:
            return None
        candidates = conclusions.Candidates(self._now, space)
        if found := candidates.primal_ray(thresholds):
            self._now, state.proved = found, "infeasible"
            return 1, 0, 0
        if not self._seeks_verdict and (ray := candidates.dual_ray()):
            self._follow(ray)
            return 0, 0, 0
        wanted = self._seeks_verdict or settings.find_dual_feasible or settings.detect_dual_feasible_jump
        if wanted and (found := candidates.dual_point()):
            found = found.refined(space.system, thresholds, (False, True))
            if is_dual_feasible(found.face, found.point.y, found.point.Y, state.bits):
                self._now, state.feasible = found, (state.feasible[0], True)
                state.proved = "feasible" if self._seeks_verdict else None
                return 0, 1, 0
        wanted = not self._seeks_verdict and (
            settings.find_primal_feasible or settings.detect_primal_feasible_jump
        )
        if wanted and (found := candidates.primal_point()):
            self._now = found.refined(space.system, thresholds, (True, False))
            state.feasible = True, state.feasible[1]
            return 1, 0, 0
        return None

    def _move(self, space: Embedding, centre: float | None) -> tuple[float, float, float] | None:
        now, state, thresholds = self._now, self._state, self._thresholds
        centring = self._ends_centred and self._is_optimal() and state.centring_steps < _MOST_CENTRING_STEPS
        if centring or centre:
            step = policy.centre(space, centre or policy.CENTRED)
        else:
            close = not space.embedded and now.gap >= thresholds.gap
            step = policy.advance(
                space, self._correctors, float(thresholds.gap / now.gap) / 10 if close else 0
            )
        defect = space.defect
        if defect > precision.SPOILT:
            return None
        now = now.moved(space.system, step.primal, step.dual, policy.share_of(step.primal, space.primal))
        if now.gap < thresholds.gap:
            now = now.refined(space.system, thresholds, step.lands)
        if all(state.feasible):
            defect = max(defect, math.sqrt(space.dual_square) / 256)
        lengths = [
            1 if new and not old else step.length for old, new in zip(state.feasible, step.lands, strict=True)
        ]
        self._now, self._worn = now, defect > precision.WORN
        state.feasible, state.offset = step.lands, step.offset
        state.centring_steps = state.centring_steps + 1 if centring else 0
        state.short_steps = state.short_steps + 1 if step.length < _SHORT_STEP else 0
        return lengths[0], lengths[1], step.centring

    _worn = False

    def _look_ahead(self) -> None:
        """After a step: rays that are only approached, a stall, and bits that are running out."""
        now, state, worn = self._now, self._state, self._worn
        self._worn = False
        if state.proved or not state.depth:
            return
        if not all(state.feasible):
            if found := conclusions.limiting_primal_ray(now, self.settings):
                self._now, state.proved = found, "infeasible"
                return
            if ray := conclusions.limiting_dual_ray(now, self.settings):
                return self._follow(ray)
        if state.short_steps >= _STALL and not state.from_data:
            return self._start_afresh("The steps have stalled")
        thresholds = self._thresholds
        if now.gap < thresholds.gap and (shortfall := now.shortfall(thresholds, state.feasible)) >= 1:
            least = self.program.precision + gmpy2.get_exp(shortfall) + precision.STRIDE
            self._resample(least, "the residues cannot fall below their thresholds")
        if worn and (state.bits < self.program.precision or self._may_resample):
            self._work_with(state.bits + precision.STRIDE, "the Newton system is losing its accuracy")

    def _follow(self, ray: Matrix) -> None:
        self._state.ray = ray.strings()
        self._now = replace(self._now, face=self._face.without_objective())
        self._start_afresh("The objective can grow without bound if the constraints can be met at all")

    def _start_afresh(self, why: str) -> None:
        face, balance, state = self._now.face, self._now.balance, self._state
        self.notices.append(f"{why}. Starting again from the data.")
        state.depth, state.feasible, state.short_steps, state.from_data = 0, (False, False), 0, True
        self._now = Iterate.at(face, balance, balance.start(face, Settings()))

    @property
    def _may_resample(self) -> bool:
        return (
            self.settings.precision == "auto"
            and self._source is not None
            and self.program.precision < MAX_PRECISION
        )

    def _work_with(self, bits: int, cause: str) -> None:
        if self._state.bits == self.program.precision:
            self._resample(bits, cause)
        self._state.bits = min(bits, self.program.precision)

    def _resample(self, least: int, cause: str) -> None:
        old, now = self.program, self._now
        bits = precision.raised(old.precision, least)
        if not self._may_resample:
            raise precision.PrecisionExhausted(cause, old.precision, bits)
        assert self._source
        self.notices.append(f"Going on with {bits} bits, since at {old.precision} {cause}.")
        program = Program(self._source.sdp(bits, old.comm))
        program.phases = old.phases
        self._face = Face(program, self._face.reduction)
        face = self._face if self._state.ray is None else self._face.without_objective()
        with context(bits):
            self._now = Iterate.at(face, Balance.of(program), now.point.at(bits), not now.residues.P_error)

    def _is_optimal(self) -> bool:
        now, thresholds = self._now, self._thresholds
        primal, dual = now.errors
        if self._seeks_verdict:
            # Neither side may have an interior. Go far enough to see a thin one.
            return bool(dual < min(thresholds.dual, 1e-30) ** 2 and primal < thresholds.primal)
        return bool(primal < thresholds.primal and dual < thresholds.dual and now.gap < thresholds.gap)

    def goal(self, last: bool) -> TerminateReason | None:
        state, settings, thresholds = self._state, self.settings, self._thresholds
        if state.proved == "infeasible":
            return TerminateReason.INFEASIBLE if self._has_objective else TerminateReason.PRIMAL_FEASIBLE
        if state.ray is not None:
            return TerminateReason.UNBOUNDED if state.proved or self._is_optimal() else None
        if state.proved:
            return TerminateReason.DUAL_FEASIBLE
        if self._is_optimal():
            centred = state.offset < policy.CENTRED or state.centring_steps >= _MOST_CENTRING_STEPS
            if last or centred or self._seeks_verdict or not self._ends_centred:
                return TerminateReason.OPTIMAL
            return None
        if self._seeks_verdict:
            return None
        primal, dual = self._now.errors
        if settings.find_dual_feasible and dual < thresholds.dual:
            return TerminateReason.DUAL_FEASIBLE
        if settings.find_primal_feasible and primal < thresholds.primal:
            return TerminateReason.PRIMAL_FEASIBLE
        if settings.detect_dual_feasible_jump and state.feasible[1]:
            return TerminateReason.DUAL_JUMP
        if settings.detect_primal_feasible_jump and state.feasible[0]:
            return TerminateReason.PRIMAL_JUMP
        return None

    def verdict(self) -> Verdict:
        verdicts = {"feasible": Verdict.EXCLUDED, "infeasible": Verdict.ALLOWED, None: Verdict.UNDECIDED}
        return verdicts[self._state.proved]
