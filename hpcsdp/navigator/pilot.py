"""A dive with the ordinary solves that begin it, check it and rescue it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from hpcsdp.cft import choices
from hpcsdp.cft.crossing.omitted import Failure
from hpcsdp.cft.crossing.resolution import Resolution
from hpcsdp.errors import InputError
from hpcsdp.mp import real
from hpcsdp.navigator import spins
from hpcsdp.navigator.box import Box
from hpcsdp.navigator.calls import Accuracy, Call, Outset, Sign
from hpcsdp.navigator.diving import Dive, DiveStalled
from hpcsdp.navigator.evaluation import Evaluator, Interrupted
from hpcsdp.navigator.families import Values
from hpcsdp.navigator.samples import Floats, Leap, Steering, Survey
from hpcsdp.navigator.steering import Trust, size_of, travel
from hpcsdp.pmp import ProblemSource
from hpcsdp.solver import Point, Solver

T = TypeVar("T")
Agrees: TypeAlias = Callable[[Call], bool]
# A stall makes the solve before the next dive so many times more accurate, at most twice.
_WARIER, _MOST_WARY = 10, 2
# A dive takes long to rise from a μ below this share of the values. It begins at an earlier iterate then.
_LEAST_MU = 1e-6
# An ordinary solve takes about as long as so many leaps.
_LEAPS_PER_SOLVE = 15
# One descent takes up to a few hundred iterations in a long, thin valley. Beyond this it is going in circles.
_MOST_STEPS = 400
# So many steps in a row below this length are a stall.
_SHORT_STEPS, _SHORT = 6, 0.12
# Slopes err as the square of the way from where they were taken, times up to this ratio of derivatives.
_THIRD_OVER_SECOND = 100
# The GFF navigator diverges where the gaps stop forbidding free operators. This many ceilings down, it has.
_BOTTOMLESS = 20


class Pilot:
    """Moves one dive about a `box`. All is collective. `on_call` hears of each solve and each iteration.

    An iteration is a Call whose error is the duality gap; its second argument is then True.
    """

    def __init__(
        self, evaluator: Evaluator, box: Box, on_call: Callable[[Call, bool], object] = lambda *_: None
    ) -> None:
        self.evaluator, self.box, self.on_call, self.comm = evaluator, box, on_call, evaluator.comm
        self.trust, self._scale, self._stalls = Trust(), 0.0, 0
        self.place: Values | None = None  # where the last dive was
        self.dive: Dive | None = None
        self._here: Survey | None = None
        self._marked: tuple[Values, Point] | None = None
        self._finer: Resolution | None = None  # that of the last check which added to the dive's
        evaluator.scales[box.axes] = box.widths
        evaluator.refiner.add_spins = self._more_spins

    def solve(
        self, place: Values, accuracy: Accuracy, axes: Sequence[int] = (), agrees: Agrees | None = None
    ) -> Call:
        """An ordinary checked solve, from the dive's iterate if there is one.

        If there is none, or if the check has added poles or spins, a dive begins from this solve. But if
        the result `agrees` with the dive, they made no difference, and it goes on without them.
        """
        evaluator, solved = self.evaluator, list[tuple[ProblemSource, Solver]]()
        before = evaluator.refiner.resolution
        if self.dive:
            evaluator.next_start = lambda _: self.dive.start if self.dive else None
        evaluator.on_solved = lambda problem, solver: solved.append((problem, solver))
        try:
            call = evaluator(place, axes, False, accuracy)
        finally:
            evaluator.on_solved = None
        if evaluator.refiner.resolution != before:
            self._finer = evaluator.refiner.resolution
            if self.dive and agrees and agrees(call):
                evaluator.refiner.resolution = before
            else:
                self.land()
        if self.dive is None and solved:
            try:
                self.dive = Dive(evaluator.family, self.box, place, *solved[-1], bool(evaluator.coarse))
                self.dive.rewind(_LEAST_MU * max(abs(float(call.value)), self._scale), solved[-1][1])
                self.place, self.trust = place, Trust()
            except DiveStalled:
                pass
        self.on_call(call, False)
        return call

    def _more_spins(
        self, resolution: Resolution, failed: Sequence[Failure], tested: Sequence[int], derivatives: int
    ) -> Resolution:
        """Those of the last check if they will do, since its solution is a hot start."""
        finer = self._finer
        if finer and choices.joined(finer, resolution.spins, resolution.limits, derivatives) == finer:
            is_enough = all(not f.limit and finer.spins[f.sector][-1] >= f.spin for f in failed)
            is_new = any(f.spin in finer.spins[f.sector] for f in failed)
            if is_enough and is_new and finer.level == resolution.level:
                return finer
        return spins.generously(resolution, failed, tested, derivatives)

    def check(
        self, place: Values, roughly: float = 0.0, agrees: Agrees | None = None, inside: bool = False
    ) -> Call:
        """The sign at a place, or the value to within `roughly`, on accurate blocks and all spins.

        A place that is thought to be `inside` needs no functional: more spins could only allow more.
        """
        try:
            return self.solve(place, Sign(prove=True, functional=not inside, roughly=roughly), (), agrees)
        except InputError as error:  # the box may reach where the problem makes no sense
            return Call.failed(place, str(error))

    def begin(self, place: Values, scale: float = 0.0, axes: Sequence[int] = ()) -> Call:
        """A new dive at a place, where differences of this `scale` matter if that is known.

        After each stall, the solve goes further before the dive takes over.
        """
        self.land()
        self._scale, share = scale, Outset.share / _WARIER**self._stalls
        outset = Outset(ceiling=self.box.ceiling, functional=True, scale=scale, share=share)
        return self.solve(place, outset, axes)

    def go_to(self, place: Values, scale: float, error: float) -> None:
        """Bring the dive to a place, with about this `error` at most, or begin one if that is quicker."""
        goal = self.box.in_cube(place)
        if self.dive:
            here = self._survey()
            # At a higher μ leaps are longer, as √μ.
            reach = _LEAPS_PER_SOLVE * self.trust.radius * math.sqrt(max(1, error / here.error))
            if self.comm.bcast(size_of(here, goal - here.point) < reach):
                self.fly(lambda here: travel(here, self.trust, goal, error))
                return
        self.begin(place, scale)

    def renew(self, tolerance: float) -> bool:
        """Take new derivatives of the data if their error could shift a goal by a `tolerance`; True if so."""
        if not (self.dive and self.dive.renew(math.sqrt(tolerance / _THIRD_OVER_SECOND))):
            return False
        self._here = None
        return True

    def mark(self) -> None:
        """Keep the dive's iterate, for `head_start`."""
        self._marked = (self.dive.place, self.dive.point) if self.dive and self._here else None

    def head_start(self, direction: Floats) -> None:
        """Go back to the marked iterate if that lies further in a `direction`."""
        if self.dive and self._marked:
            place, point = self._marked
            if (self.box.in_cube(place) - self.box.in_cube(self.dive.place)) @ direction > 0:
                self.dive.return_to(place, point)
                self.place, self.trust, self._here = place, Trust(), None

    def land(self) -> None:
        """End the dive, and free its memory."""
        self.dive = self._here = self._marked = None

    def fly(self, steer: Callable[[Survey], Steering[T]]) -> T:
        """Follow a steering to its end. If that raises DiveStalled, the dive is over."""
        try:
            return self._fly(steer)
        except DiveStalled:
            self._stalls = min(self._stalls + 1, _MOST_WARY)
            self.land()
            raise

    def _fly(self, steer: Callable[[Survey], Steering[T]]) -> T:
        steering, short = steer(self._survey()), 0
        for count in range(_MOST_STEPS):
            wanted = self._next(steering, self._here if count else None)
            if not isinstance(wanted, Leap):
                return wanted
            if self.evaluator.interrupt():
                raise Interrupted
            assert self.dive
            began, solving, self._here = time.monotonic(), self.dive.seconds, None
            self.dive.move(wanted)
            self.place = self.dive.place
            here = self._survey(began, solving)
            short = short + 1 if min(here.length, here.repair) < _SHORT else 0
            if short >= _SHORT_STEPS:
                raise DiveStalled("its steps stay short")
        raise DiveStalled(f"it has not ended in {_MOST_STEPS} steps")

    def _next(self, steering: Steering[Any], here: Survey | None) -> Any:
        """On the root alone, since nodes of different kinds could round their way to different decisions."""
        wanted: Any = None
        if self.comm.is_root:
            try:
                wanted = next(steering) if here is None else steering.send(here)
            except StopIteration as stop:
                wanted = stop.value
            except np.linalg.LinAlgError:
                wanted = DiveStalled("the curvature is beyond double precision")
        if isinstance(wanted := self.comm.bcast(wanted), DiveStalled):
            raise wanted
        return wanted

    def _survey(self, began: float | None = None, solving: float | None = None) -> Survey:
        if (dive := self.dive) is None:
            raise DiveStalled("there is no finite optimum to begin from")
        if self._here is None:
            began, solving = began or time.monotonic(), dive.seconds if solving is None else solving
            before = dive.iterations
            here = self._here = self.comm.bcast(dive.survey())
            numbers = here.value, here.error, *here.gradient, *here.hessian.flat, *here.metric.flat
            if not np.isfinite(numbers).all() or here.value + here.gap < -_BOTTOMLESS * self.box.ceiling:
                raise DiveStalled("the navigator diverges")
            call = Call(
                dive.place, real(here.value, 64), real(here.gap + here.error, 64), self._slopes(here.gradient)
            )
            spent = {"seconds": time.monotonic() - began, "solver_seconds": dive.seconds - solving}
            self.on_call(replace(call, iterations=dive.iterations - before, **spent), True)  # type: ignore[arg-type]
        return self._here

    def _slopes(self, gradient: Floats) -> tuple[Any, ...]:
        return tuple(real(slope, 64) for slope in (gradient / self.box.widths).tolist())
