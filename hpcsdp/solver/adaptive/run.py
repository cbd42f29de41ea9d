"""A run of the adaptive method: the one owner of its state, and all its changes of course."""

from __future__ import annotations

import contextlib
import itertools
from dataclasses import asdict, replace
from typing import Any

import gmpy2

from hpcsdp.display import counted
from hpcsdp.errors import InputError, NumericalError
from hpcsdp.mp import MAX_PRECISION, Batch, Matrix, Real, context, real, round_precision
from hpcsdp.pmp.profile import Profile
from hpcsdp.pmp.sdp import Source
from hpcsdp.solver.adaptive import boundary, limits, precision
from hpcsdp.solver.adaptive.boundary import Conclusion, Ray
from hpcsdp.solver.adaptive.history import History, adopted
from hpcsdp.solver.adaptive.iterate import Iterate
from hpcsdp.solver.adaptive.policy import worthwhile_correctors
from hpcsdp.solver.adaptive.precision import STRIDE, PrecisionExhausted
from hpcsdp.solver.adaptive.standing import Standing, remarks, rounding_caveats
from hpcsdp.solver.adaptive.step import Aim, NeedsBits, Restart, RunState, Taken, attempt
from hpcsdp.solver.certificates.strict import brackets_optimum, is_dual_feasible, is_primal_ray
from hpcsdp.solver.core.factors import Breakdown
from hpcsdp.solver.core.method import CENTRED, Findings, Stepped
from hpcsdp.solver.core.point import Beginning, Point, Snapshot
from hpcsdp.solver.core.presolved import Presolved, Reduction
from hpcsdp.solver.core.program import Program
from hpcsdp.solver.core.residues import Residues
from hpcsdp.solver.core.scaled import OffCentre, ScaledSystem
from hpcsdp.solver.core.settings import Settings
from hpcsdp.solver.core.termination import TerminateReason
from hpcsdp.solver.presolve import recession, vanishing
from hpcsdp.solver.presolve.balance import Balance, central_point
from hpcsdp.solver.presolve.coefficients import Coefficients
from hpcsdp.solver.presolve.envelope import Envelope
from hpcsdp.solver.presolve.reduction import describe, presolve, rounded_digits

# Beyond these counts, the same remedy will not help again.
_MOST_RETREATS, _MOST_ENLARGEMENTS, _MOST_REPEATS = 6, 12, 2
# So many short steps in a row are a stall.
_STALL = 6
# A start far out is so many bits beyond the inverse of the gap.
_BEYOND_GAP = 24
# Iterates are compared each time the progress, in bits, has grown by this factor from this first value.
_FIRST_MILESTONE, _MILESTONE_RATIO, _MILESTONE = 12, 1.5, "milestone"
# Each bit of progress towards a limit earns a run so many more steps.
_STEPS_PER_BIT = 3


class AdaptiveRun:
    """`presolved` has the user's objective even when `now` has set it aside. Everything is collective."""

    presolved: Presolved
    now: Iterate
    state: RunState
    history: History

    def __init__(
        self,
        program: Program,
        settings: Settings,
        start: Beginning,
        source: Source | None,
        centred: bool,
    ) -> None:
        self.settings, self._ends_centred = settings, centred
        self._correctors = worthwhile_correctors(program.sdp.shapes, program.sdp.variables)
        saved = start.state.get("adaptive") if isinstance(start, Snapshot) else None
        self._take(program, source)
        balance = self._balance(program)
        reduction = Reduction.restored(saved["reduction"]) if saved else self._presolve(program, balance)
        self.presolved = Presolved(program, reduction)
        self._notices = describe(reduction) + remarks(self._digits, self.presolved, settings)
        if isinstance(start, Snapshot) and saved:
            self._resume(balance, start, RunState(**saved["state"]))
        else:
            self._start(balance, start)

    def _take(self, program: Program, source: Source | None) -> None:
        self.source, self._coefficients = source, Coefficients(source, program.sdp)
        self._digits = rounded_digits(source, self.settings)
        self._factored: ScaledSystem | None = None
        self._then: Point | None = None  # the iterate at the last milestone
        self._certificate: Point | None = None  # what is reported in place of the iterate
        self._dying: list[int] = []
        self._last: Stepped | None = None

    def _balance(self, program: Program) -> Balance:
        with program.phases("presolve"):
            balance, envelope = Balance.of(program), self._coefficients.envelope
        return replace(balance, fitted=envelope.objective) if envelope else balance

    def _presolve(self, program: Program, balance: Balance) -> Reduction:
        return presolve(program, balance, self.source, self._digits)

    # What the solver sees

    @property
    def program(self) -> Program:
        return self.presolved.stated

    @property
    def precision(self) -> int:
        return self.program.precision

    @property
    def point(self) -> Point:
        return self._certificate or self.now.point

    @property
    def residues(self) -> Residues:
        return self.now.residues

    @property
    def steps(self) -> tuple[Real, Real] | None:
        steps = self.state.steps
        return steps and (real(steps[0], 64), real(steps[1], 64))

    @property
    def offset(self) -> float:
        return self.state.offset

    def take_notices(self) -> list[str]:
        notices, self._notices = self._notices, []
        return notices

    @property
    def extra_steps(self) -> int:
        return int(_STEPS_PER_BIT * self.state.progress) + self.state.earned

    def take_dying(self) -> list[int]:
        """The components of z that have just been seen to die out while the others settled."""
        dying, self._dying = self._dying, []
        return dying

    def snapshot(self) -> Snapshot:
        saved = {"reduction": asdict(self.presolved.reduction), "state": asdict(self.state)}
        points = self.history.named() | ({_MILESTONE: self._then} if self._then else {})
        return Snapshot(self.now.point, 0, {"adaptive": saved}, points, self._profile())

    def _profile(self) -> Profile:
        profile = self.now.balance.profile(self.program, self.now.residues.Y_traces)
        return profile if self.now.seeks_verdict else profile.without_peaks()

    def response(self, d: Batch, p: Matrix) -> tuple[Batch, Matrix]:
        if self._factored is None:
            self._factored = ScaledSystem.at(self.now.presolved, self.now.point, self.now.residues)
        solution = self._factored.solve(p=p, d=d)
        return solution.x, self.presolved.full_y(solution.y * self._factored.mu)

    # Beginning

    def rebind(self, program: Program, source: Source | None, start: Snapshot) -> None:
        reduction, balance = self.presolved.reduction, self.now.balance
        self._take(program, source)
        if reduction.removes_anything:  # What was redundant need not be so now.
            reduction = self._presolve(program, balance)
        self.presolved = Presolved(program, reduction)
        self._start(balance, start)

    def _start(self, balance: Balance, beginning: Beginning) -> None:
        """From the latest iterate of another run that fits, or else from its weights or the data's."""
        start = beginning if isinstance(beginning, Snapshot) else None
        profile = beginning.profile if isinstance(beginning, Snapshot) else beginning
        profile = profile or (self.source.profile if self.source else None)
        reduction, self.history = self.presolved.reduction, History(start.points if start else {})
        self.state = RunState(precision.first_working_bits(reduction.loss, self.precision), ray=reduction.ray)
        presolved, found = self._sought(), None
        if start and presolved.floats.dimension:
            found = self.history.best_start(presolved, start.point)
            if found is None:
                self._say(
                    "The start is too far from this problem's central path, so this is a cold start"
                    + (" with its weights." if profile else ".")
                )
        if start and found:
            depth, point = found
            if point is not start.point:
                self._say(f"Going back to that run's iterate {depth}, the last one kept that fits.")
            bits = max(self.state.bits, self.history.bits_for(presolved, point))
            repairs_first = bool(
                self.source and self.source.inherited and self.source.inherited.repairs_first
            )
            self._update(depth=depth, from_data=False, bits=bits, repairs_first=repairs_first)
            self.now = Iterate.at(presolved, balance, adopted(presolved, point))
        else:
            self._cold_start(balance, self.settings, profile)
        if not presolved.floats.dimension:  # Nothing constrains y.
            self._update(offset=0, proved="feasible" if self.now.seeks_verdict else None)

    def _cold_start(self, balance: Balance, settings: Settings, profile: Profile | None = None) -> None:
        """At the scales of the `settings` or else of the data, with the bits that this start takes."""
        scales = settings.initial_matrix_scale_primal, settings.initial_matrix_scale_dual
        envelope = self._coefficients.envelope if scales == (None, None) else None
        # The Schur complement loses twice the bits by which the start is far from the samples.
        wanted = 2 * max(envelope.misfit if envelope else 0, self.presolved.reduction.loss) + 2 * STRIDE
        if wanted > self.precision and self._may_resample:
            balance = self._sample(wanted + 2 * STRIDE, "the samples cannot show all of the data")
        envelope = envelope if wanted <= self.precision else None
        bits = round_precision(min(wanted, self.precision)) if envelope else 0
        bits = max(
            bits, self.state.bits, precision.first_working_bits(self.presolved.reduction.loss, self.precision)
        )
        self._update(from_data=scales == (None, None), bits=bits)
        while True:
            try:
                with context(self.precision):
                    self.now = Iterate.at(
                        self._sought(), balance, self._first_point(balance, settings, envelope, profile)
                    )
                    if settings is self.settings and self.state.from_data:
                        self._start_far_out()
                return
            except Breakdown as error:
                balance = self._sample(0, precision.cause_of(error))

    def _start_far_out(self) -> None:
        """If some components would drift to infinity. A later start from the data does without this guess."""
        now, reach = self.now, precision.bits_of(self.settings.duality_gap_threshold) + _BEYOND_GAP
        reach = min(reach, (self.precision - self.state.bits) // 2)
        if not reach or not (directions := recession.free_directions(now.presolved)):
            return
        if point := recession.far_start(now.presolved, now.point, directions, reach):
            count = counted(len(directions), "component")
            self._say(f"Starting far out in {count} of y with no cost and no limit.")
            self.now = Iterate.at(now.presolved, now.balance, point)
            self._update(bits=self.state.bits + 2 * reach // STRIDE * STRIDE, from_data=False)

    def _first_point(
        self, balance: Balance, settings: Settings, envelope: Envelope | None, profile: Profile | None
    ) -> Point:
        presolved, exact = self._sought(), self._coefficients.exact if envelope else None
        mine = [block.index for block in self.program.sdp.blocks]
        if not (envelope and exact):
            source, tilted, samplings = self.source, None, None
            if source and not self._coefficients.are_typed:
                tilted = Profile.tilted(source.shapes, source.variables)
                samplings = (
                    source.stated.samplings(mine, self.precision) if tilted and source.stated else None
                )
            return balance.start(presolved, settings, profile or tilted, samplings)
        weights = envelope.weights(presolved, list(exact.problem.samplings(mine, self.precision)))
        return central_point(presolved, weights, gmpy2.exp2(envelope.objective))

    def _resume(self, balance: Balance, start: Snapshot, state: RunState) -> None:
        self.state = replace(state, bits=min(state.bits, self.precision))
        presolved, point, self.history = self._sought(), start.point, History(start.points)
        if point.X.precision != self.precision:
            point = adopted(presolved, point)
        self.now, self._then = Iterate.at(presolved, balance, point), start.points.get(_MILESTONE)
        if presolved.floats.dimension:
            self._check_again()

    def _check_again(self) -> None:
        """An answer is never taken from a file on trust."""
        presolved, point, claim = self.now.presolved, self.now.point, self.state.proved
        self._update(proved=None, is_bracketed=False, caveats=self._ray_caveats)
        if claim == "feasible" and is_dual_feasible(presolved, point.y, point.Y, self.state.bits):
            self._update(proved=claim)
        elif claim == "infeasible" and is_primal_ray(presolved, point.x):
            self._update(proved=claim)
        elif claim:
            if not self._conclude(boundary.rounded(self.standing, self._then)):
                self._accept_limit(self.standing.depth)
        elif self.standing.has_converged and all(self.state.feasible):
            with contextlib.suppress(Breakdown):
                system = ScaledSystem.at(presolved, point, self.now.residues)
                self._update(is_bracketed=brackets_optimum(presolved, point, self.now.residues, system))

    def _sought(self) -> Presolved:
        return self.presolved.without_objective() if self.state.sets_objective_aside else self.presolved

    # Stepping

    def step(self) -> Stepped:
        try:
            self._last = self._step(None)
        except PrecisionExhausted as error:
            # Only a precision that the user fixed is at fault, and only if it leaves no answer at all.
            if not (self._last and (self.standing.has_converged or self.precision == MAX_PRECISION)):
                raise
            self._give_up(f"{error.precision} bits are too few: {error.cause}")
        assert self._last
        return self._last

    def centre(self, tolerance: float) -> Stepped:
        return self._step(tolerance)

    def _step(self, centre: float | None) -> Stepped:
        """Try until the step is accurate."""
        if not self.presolved.floats.dimension:
            raise InputError("every block is zero, so there is no step to take")
        self._factored = self._certificate = None
        self._update(caveats=self._ray_caveats)
        for failures in itertools.count():
            with context(self.precision):
                try:
                    outcome = attempt(self.now, self.state, self._aim(centre, failures))
                except Breakdown as error:
                    self._recover(error, failures)
                    continue
                match outcome:
                    case Taken():
                        return self._accept(outcome)
                    case NeedsBits(cause, in_data=True):
                        self._resample(limits.depth(self.now, self.settings) + STRIDE, cause)
                    case NeedsBits(cause):
                        self._add_bits(cause)
                    case Restart(Iterate() as larger):
                        self.now = larger
                    case Restart():
                        self._start_afresh("The starting scales are far too small")
        raise AssertionError

    def _aim(self, centre: float | None, failures: int) -> Aim:
        ending = not centre and self.standing.needs_centring
        may_repeat = failures < _MOST_REPEATS and self._has_more_bits
        centre = CENTRED if ending else centre
        return Aim(self.settings, self._correctors, centre, ending, failures < _MOST_ENLARGEMENTS, may_repeat)

    def _accept(self, taken: Taken) -> Stepped:
        moved, stepped = taken.moved, taken.stepped
        if moved.ray is not None:
            self._conclude(Ray(moved.ray))
            return stepped
        self.history.add(self.state.depth, taken.before)
        self.now, self.state = moved.now, replace(moved.state, depth=self.state.depth + 1)
        if not self.state.proved:
            self._check_optimum(taken.system)
            self._watch(moved.defect)
        return stepped

    def _check_optimum(self, system: ScaledSystem) -> None:
        """The last check of an optimum, once for each time that the thresholds are met."""
        now, state = self.now, self.state
        if not self.standing.has_converged:
            return self._update(is_bracketed=False)
        if all(state.feasible) and not state.is_bracketed:
            self._update(is_bracketed=brackets_optimum(now.presolved, now.point, now.residues, system))
            if not self.state.is_bracketed and self._may_resample:
                self._resample(0, "rounding could undo the optimum")

    def _watch(self, defect: float) -> None:
        """Between steps: a certificate that is a limit, a stall, and bits that are running out."""
        if (self.state.progress > limits.LEAST and self._end_at_limit()) or self._pass_milestone():
            return
        now, state, thresholds = self.now, self.state, self.standing.thresholds
        reached = max(approach.bits for approach in limits.approaches(now, state.feasible))
        if state.short_steps >= _STALL and not state.from_data:
            return self._start_afresh("The steps have stalled")
        if now.gap < thresholds.gap and (shortfall := now.shortfall(thresholds, state.feasible)) >= 1:
            least = self.precision + gmpy2.get_exp(shortfall) + STRIDE
            if not now.seeks_verdict or limits.fall_of(now) >= self.standing.depth:
                self._resample(least, "the residues cannot fall below their thresholds")
        if defect > precision.WORN and self._has_more_bits:
            self._work_with(state.bits + STRIDE, "the Newton system is losing its accuracy")
        elif reached > state.bits - STRIDE or self.standing.is_held_by_rounding:
            self._update(bits=min(state.bits + STRIDE, self.precision))

    # Certificates on the boundary

    def _pass_milestone(self) -> bool:
        """Compare the iterate with that of the last milestone, and say whether that ended the path."""
        now, state = self.now, self.state
        if state.progress < max(_FIRST_MILESTONE, _MILESTONE_RATIO * state.milestone):
            return False
        if self._conclude(boundary.rounded(self.standing, self._then)):
            return True
        if self._then and self.source and not self.presolved.has_objective:
            fall, normalization = state.progress - state.milestone, self.program.sdp.normalization
            self._dying = vanishing.dying(self._then.y, now.point.y, normalization, fall)
        self._then = now.point
        self._update(milestone=state.progress)
        return False

    def _end_at_limit(self) -> bool:
        """Accept a limit that is deep enough, or give up a path that leads to none."""
        if not boundary.is_deep(self.standing):
            return False
        if self._accept_limit(self.standing.depth):
            return True
        if boundary.leads_nowhere(self.standing):
            self._update(is_stuck=True)
            self._start_afresh("The objective leads nowhere, so it is set aside to look for a feasible point")
            return True
        if (bits := boundary.last_resort(self.standing)) is None:
            return False
        return self._accept_limit(bits) or self._give_up(
            "the iterates approach neither a solution nor a certificate, as when neither side has an interior"
        )

    def _accept_limit(self, bits: int) -> bool:
        while isinstance(found := boundary.limit(self.standing, self._then, bits), NeedsBits):
            self._resample(0, found.cause)
        return self._conclude(found)

    def _conclude(self, found: Conclusion | Ray | None) -> bool:
        match found:
            case Conclusion(claim, certificate, caveat):
                self._certificate = certificate
                self._update(proved=claim, caveats=self._ray_caveats | ({"answer": caveat} if caveat else {}))
            case Ray(y, caveat):  # The problem is now unbounded unless it is infeasible.
                self._update(ray=y.strings(), caveats={"ray": caveat} if caveat else {})
                self._start_afresh(
                    "The objective can grow without bound if the constraints can be met at all"
                )
        return found is not None

    def _give_up(self, cause: str) -> bool:
        return self._conclude(Conclusion("nothing", self.now.point, self.standing.excuse(cause)))

    @property
    def _ray_caveats(self) -> dict[str, str]:
        return {name: text for name, text in self.state.caveats.items() if name == "ray"}

    # Changes of course

    def _start_afresh(self, why: str) -> None:
        state, self._then = self.state, None
        self._say(f"{why}. Starting again from the data.")
        earned = state.earned + state.depth * state.sets_objective_aside
        self.state = RunState(
            state.bits, ray=state.ray, is_stuck=state.is_stuck, earned=earned, caveats=self._ray_caveats
        )
        self._cold_start(self.now.balance, Settings())

    def _recover(self, error: Breakdown, failures: int) -> None:
        """More bits cure a failed factorisation, unless the last step has spoilt X or Y themselves."""
        state, cause = self.state, precision.cause_of(error)
        if isinstance(error, OffCentre) and not state.from_data and (failures or not self._has_more_bits):
            return self._start_afresh("X and Y are too far from the central path")
        if not (error.matrix in "XY" and failures and not state.cautious and self._go_back(cause)):
            self._add_bits(cause)

    def _go_back(self, why: str) -> bool:
        """Return to the latest point that was kept, if there is one."""
        state, now = self.state, self.now
        if state.retreats >= _MOST_RETREATS:
            raise NumericalError(
                f"{why}, and neither more bits nor shorter steps help. Try `method=classic`."
            )
        if not (found := self.history.take_before(state.depth)):
            return False
        self._say(f"Going back to iterate {found[0]}, since {why}.")
        self.state = replace(state, depth=found[0], kappa=1, feasible=(False, False), offset=1, steps=None)
        self._update(cautious=True, retreats=state.retreats + 1, short_steps=0, centring_steps=0)
        self.now = Iterate.at(now.presolved, now.balance, adopted(now.presolved, found[1]))
        return True

    @property
    def _may_resample(self) -> bool:
        is_free = self.settings.precision == "auto" and self.source is not None
        return is_free and self.precision < MAX_PRECISION

    @property
    def _has_more_bits(self) -> bool:
        return self.state.bits < self.precision or self._may_resample

    def _add_bits(self, cause: str) -> None:
        state = self.state
        if state.depth or state.from_data or state.bits < self.precision:
            return self._work_with(precision.after_failure(state.bits), cause)
        self._update(bits=precision.first_working_bits(self.presolved.reduction.loss, self.precision))
        self._start_afresh("The starting scales are too far from those of the data")

    def _work_with(self, bits: int, cause: str) -> None:
        """Give the Newton system more bits, and sample again if it had them all."""
        if self.state.bits == self.precision:
            self._resample(bits, cause)
        self._update(bits=min(bits, self.precision))

    def _resample(self, least: int, cause: str) -> None:
        """Go on from the same point with the problem sampled at more bits."""
        now, balance = self.now, self._sample(least, cause)
        with context(self.precision):
            self.now = Iterate.at(
                self._sought(), balance, now.point.at(self.precision), not now.residues.P_error
            )

    def _sample(self, least: int, cause: str) -> Balance:
        """Sample again with more bits, or raise PrecisionExhausted."""
        old, bits = self.program, precision.raised(self.precision, least)
        if not (self._may_resample and self.source):
            raise PrecisionExhausted(cause, old.precision, bits)
        self._say(f"Going on with {bits} bits, since at {old.precision} {cause}.")
        with context(bits):
            program = Program(self.source.sdp(bits, old.comm), like=old)
            self.presolved = Presolved(program, self.presolved.reduction)
            return self._balance(program)

    def _update(self, **changes: Any) -> None:
        self.state = replace(self.state, **changes)

    def _say(self, sentence: str) -> None:
        self._notices.append(sentence)

    # Ending

    @property
    def standing(self) -> Standing:
        return Standing(
            self.presolved,
            self.now,
            self.state,
            self.settings,
            self._coefficients,
            self._may_resample,
            self._ends_centred,
        )

    def goal(self, last: bool) -> TerminateReason | None:
        return self.standing.goal(last)

    def findings(self, reason: TerminateReason) -> Findings:
        standing = self.standing
        caveats = standing.caveats(reason) + rounding_caveats(self._digits, self.presolved, reason)
        bits = None if self.presolved.reduction.dropped else self.state.bits
        verdict, ray = standing.verdict(reason), standing.ray(reason)
        return Findings(verdict, ray, caveats, self.history.named(), self._profile(), bits)
