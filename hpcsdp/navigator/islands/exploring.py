"""One group of ranks at work on an island: its centre, an end, or a leg of its boundary."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from hpcsdp.cft import choices
from hpcsdp.cft.crossing.ope import OpeBound
from hpcsdp.cft.crossing.problem import CrossingProblem
from hpcsdp.cft.crossing.resolution import Resolution
from hpcsdp.errors import NumericalError
from hpcsdp.navigator.box import Box
from hpcsdp.navigator.calls import Accuracy, Call
from hpcsdp.navigator.diving import DiveStalled
from hpcsdp.navigator.evaluation import Evaluator, Interrupted
from hpcsdp.navigator.families import Ranges, Values
from hpcsdp.navigator.islands import records
from hpcsdp.navigator.islands.observables import (
    Observable,
    ObservedFamily,
    leading_coefficients,
    surroundings,
)
from hpcsdp.navigator.islands.records import FAILED, FOUND, NOTHING, UNFINISHED, WALL, Errand, Piece, Record
from hpcsdp.navigator.islands.saving import DiveCheckpoints
from hpcsdp.navigator.islands.tracing import Stretch, accuracy_on, trace
from hpcsdp.navigator.models import ModelFamily
from hpcsdp.navigator.pilot import Pilot
from hpcsdp.navigator.samples import Floats, Steering, Survey
from hpcsdp.navigator.search import Plan, Search, Searcher
from hpcsdp.navigator.steering import Prospect, convex, descend
from hpcsdp.navigator.watch import Watch
from hpcsdp.parallel.comm import Comm
from hpcsdp.solver import Settings, Solver, TerminateReason, driver

# A centre is deep enough at this share of the ceiling, below which the GFF navigator soon diverges.
DEEP = 0.3
# The value at a minimum is wanted to this share of itself.
_CENTRE_ACCURACY = 0.1
# An allowed point is a centre if its error, and what it could still gain, are this share of its depth.
_CENTRE_SLACK = 0.25
# What the blocks are first good to: far below the depth of any island. The checks add poles if it is not.
_BLOCK_ACCURACY = 1e-11
# A goal is reached when the model can gain no more than so many times μ: Newton's method has then converged.
_SETTLED = 8
# Dives, each from a new solve, before the ordinary search takes over; and rounds of checks on an end.
_DIVES, _ROUNDS = 3, 10
# The points of the boundary between two checked solves, and in the journal.
_LEG = 40
# A check may differ from the dive by so many tolerances.
_AGREEMENT = 2.5
# Where N is so flat that its tolerance is a long way, a bracket is up to so many times tighter in N.
_TIGHTEST = 10


@dataclass(frozen=True)
class Brief:
    """What is the same at every Λ. `pair` has the places of two parameters among those that vary."""

    ranges: Ranges
    pair: list[int]
    observables: Sequence[Observable]
    tolerance: float


class Explorer:
    """All is collective over `comm`. `family` gives that of a Λ. Each iteration asks `interrupt`."""

    def __init__(
        self,
        family: Callable[[int], ModelFamily],
        brief: Brief,
        settings: Settings,
        comm: Comm,
        interrupt: Callable[[], bool],
        warn: Callable[[str], None],
        on_call: Callable[[Call, bool], object],
        checkpoints: DiveCheckpoints | None = None,
    ) -> None:
        self.family, self.brief, self.settings, self.comm = family, brief, settings, comm
        self.interrupt, self.warn, self.on_call, self.checkpoints = interrupt, warn, on_call, checkpoints
        self._piece = Piece(0, records.CENTRE)
        self._pilot: Pilot | None = None
        self._subject: tuple[int, Observable | None] = (0, None)
        self._iterations = 0

    def __call__(self, task: Errand) -> Record | None:
        """None if it was interrupted."""
        began, self._iterations, self._piece = time.process_time(), 0, task.piece
        work = {records.CENTRE: self._centre, records.END: self._end, records.ARC: self._arc}[task.piece.kind]
        try:
            record = work(task)
        except Interrupted:
            self._save()
            return None
        except NumericalError as error:
            record = Record(FAILED, note=str(error))
        self._save()
        seconds = round(sum(self.comm.allgather(time.process_time() - began)), 2)
        resolution = self._pilot.evaluator.refiner.resolution if self._pilot else None
        return replace(record, iterations=self._iterations, seconds=seconds, resolution=resolution)

    # Setting out

    def first_resolution(self, derivatives: int, point: Values) -> Resolution:
        """The poles and spins that a search at this Λ starts with. Not collective."""
        return choices.first_resolution(self.family(derivatives).crossing(point), _BLOCK_ACCURACY, True)

    def _heard(self, call: Call, is_step: bool) -> None:
        self._iterations += call.iterations
        self.on_call(call, is_step)
        self._save(only_if_due=True)

    def _save(self, only_if_due: bool = False) -> None:
        """The box of an observable is not known before its centre has been solved, so that is not saved."""
        if self.checkpoints and self._pilot and self._subject == (self._piece.derivatives, None):
            (self.checkpoints.save_if_due if only_if_due else self.checkpoints.save)(self._piece, self._pilot)

    def _pilot_for(
        self,
        task: Errand,
        observable: Observable | None = None,
        more: Sequence[tuple[Fraction, Fraction]] = (),
    ) -> Pilot:
        """The last one if it will do. A new one takes over its weights, and the spins of the `task`."""
        subject, last = (task.piece.derivatives, observable), self._pilot
        if last is None or subject != self._subject:
            base, ranges = self.family(subject[0]), [*self.brief.ranges, *more]
            family = ObservedFamily(base, observable) if observable else base
            evaluator = Evaluator(family, self.settings, self.comm, self.warn)
            evaluator.interrupt = self.interrupt
            start = (*task.start[: len(base.parameters)], *(high for _, high in more))
            self._pilot, self._subject = Pilot(evaluator, Box(family, start, ranges), self._heard), subject
            if last:
                evaluator.refiner.weights = last.evaluator.refiner.weights
            if (
                self.checkpoints
                and not observable
                and (saved := self.checkpoints.nearest(task, base.parameters))
            ):
                evaluator.refiner.weights = evaluator.refiner.weights or saved.weights
                if saved.piece.derivatives == task.piece.derivatives:
                    evaluator.refiner.resolution, evaluator.next_start = saved.resolution, saved.start
                    self._pilot.begin(saved.place, task.depth)
        assert self._pilot
        refiner, learnt = self._pilot.evaluator.refiner, task.resolution
        # With no weights to start from, a ladder of lower Λ is worth more than what has been learnt.
        if learnt and not self._pilot.dive and (refiner.weights or not refiner.comm):
            own = refiner.resolution or learnt
            refiner.resolution = choices.joined(own, learnt.spins, learnt.limits, task.piece.derivatives)
        return self._pilot

    def _search(self, pilot: Pilot, start: Values, direction: Floats | None, tolerance: float) -> Search:
        """The ordinary search, for where dives stall or have no finite value to begin from."""
        pilot.land()
        plan = Plan(start, pilot.box, direction, "bfgs", max(tolerance, 1e-11))
        search = Searcher(pilot.evaluator, plan, lambda call, _: self._heard(call, False)).run(None)
        if search.reason == "interrupted":
            raise Interrupted
        return search

    # The centre

    def _centre(self, task: Errand) -> Record:
        pilot = self._pilot_for(task)
        found = self._lowest(pilot, task)
        if not (found.excluded and (middle := pilot.box.second_start(task.start, found.excluded))):
            return found
        pilot.land()
        second = self._lowest(pilot, replace(task, start=middle))
        return second if second.allowed else found

    def _lowest(self, pilot: Pilot, task: Errand) -> Record:
        """An allowed point, or else the minimum, from where the dive is or else from the start."""
        place = task.start

        def is_done(seen: Prospect) -> bool:
            here = seen.here
            is_settled = seen.gain <= _SETTLED * here.mu and here.error <= _CENTRE_ACCURACY * abs(here.value)
            is_inside = max(seen.gain, here.error) <= -_CENTRE_SLACK * here.value
            return is_settled or is_inside or here.value + here.error < -DEEP * pilot.box.ceiling

        call = None if pilot.dive else pilot.begin(place, task.depth)
        for _ in range(_DIVES):
            if call and call.value == -math.inf:
                break
            resolution = pilot.evaluator.refiner.resolution
            try:
                seen = pilot.fly(lambda here: descend(here, pilot.trust, None, is_done))
            except DiveStalled:
                call = pilot.begin(place := pilot.place or place, task.depth)
                continue
            call = pilot.check(place := pilot.place or place, inside=seen.here.value < 0)
            if call.verdict == "allowed":
                pilot.mark()
                return Record(FOUND, place, value=min(seen.here.value, float(call.value + call.error)))
            if (
                call.verdict == "excluded"
                and call.checked
                and resolution == pilot.evaluator.refiner.resolution
            ):
                return Record(NOTHING, excluded=place, value=seen.here.value)
        assert call
        if call.value != -math.inf:
            search = self._search(pilot, task.start if call.failure else place, None, 1e-6)
            call = pilot.check(search.point, abs(float(search.value)) * _CENTRE_ACCURACY)
            if call.verdict == "excluded" and call.checked and search.converged:
                return Record(NOTHING, excluded=call.point, value=float(call.value))
            if call.verdict != "allowed":
                return Record(FAILED, note=call.failure or search.reason)
        return Record(FOUND, call.point, value=float(call.value) if call.value > -math.inf else None)

    # An end

    def _end(self, task: Errand) -> Record:
        name, centre, start = task.piece.name, task.centre, task.start
        observable = next((own for own in self.brief.observables if name in own.names), None)
        if observable is None:
            pilot = self._pilot_for(task)
        elif self._pilot and self._pilot.place and self._subject == (task.piece.derivatives, observable):
            pilot, centre = self._pilot, ()
            start = self._pilot.place
        else:
            values, ranges = surroundings(observable, self._estimate(task, observable))
            pilot, start, centre = self._pilot_for(task, observable, ranges), (*centre, *values), ()
        box = pilot.box
        direction = box.direction([Fraction(task.piece.sign * (own == name)) for own in box.names])
        origin = float(box.in_cube(centre) @ direction) if centre else math.inf
        if not pilot.dive:
            pilot.begin(start, task.depth)
        elif task.piece.count:
            self._go_to(pilot, start, task.depth)
        else:
            pilot.head_start(direction)
        return self._bracket(pilot, replace(task, start=start), direction, origin)

    def _bracket(self, pilot: Pilot, task: Errand, direction: Floats, origin: float) -> Record:
        """Dive to just inside the tip, and check that point and one as far outside, along the valley of N.

        `origin` is how far the centre lies along the `direction`, if that matters.
        """
        box, tolerance, depth, stalls, wider = pilot.box, self.brief.tolerance, task.depth, 0, 1.0
        allowed: Values | None = None

        def margin(here: Survey, pull: float) -> float:
            if not pull:
                return 0.0
            by_value = tolerance * depth / pull / 2
            by_width = tolerance * abs(float(here.point @ direction) - origin) / 2
            return wider * min(by_value, max(by_width, by_value / _TIGHTEST), tolerance / 2)

        def is_done(seen: Prospect) -> bool:
            here = seen.here
            if here.value + here.error < 0 and _is_at_wall(here.point, direction):
                return True
            level = seen.pull * margin(here, seen.pull)
            is_there = here.error <= level / 2 and abs(here.value + level) <= level / 3
            is_lost = not seen.pull and here.error <= here.value / 4
            return seen.gain <= _SETTLED * here.mu and (is_there or is_lost)

        for _ in range(_ROUNDS):
            resolution = pilot.evaluator.refiner.resolution
            try:
                seen = pilot.fly(lambda here: descend(here, pilot.trust, direction, is_done, depth, margin))
            except DiveStalled:
                stalls += 1
                if (
                    stalls >= _DIVES
                    or not pilot.place
                    or not pilot.begin(pilot.place, depth).value > -math.inf
                ):
                    break
                continue
            for known in task.brackets if seen.pull else ():
                near, far = map(box.in_cube, known)
                if _is_bracket(near, far, seen, direction, margin(seen.here, seen.pull)):
                    return Record(FOUND, *known)
            assert pilot.place
            inner, point = pilot.check(pilot.place, inside=True), seen.here.point
            if inner.verdict == "allowed":
                allowed = inner.point
                if _is_at_wall(point, direction):
                    return Record(WALL, allowed)
            if resolution != pilot.evaluator.refiner.resolution:
                continue
            if not seen.pull:
                break
            if inner.verdict == "allowed":
                beyond = np.clip(point + 2 * margin(seen.here, seen.pull) * seen.onward, 0, 1)
                outer = pilot.check(box.point(beyond), agrees=lambda call: call.verdict == "excluded")
                if outer.verdict == "excluded" and outer.checked:
                    return Record(FOUND, allowed, outer.point)
                if resolution != pilot.evaluator.refiner.resolution:
                    continue
            wider *= 1.5
        return self._searched_end(pilot, allowed or task.start, direction, origin)

    def _searched_end(self, pilot: Pilot, start: Values, direction: Floats, origin: float) -> Record:
        """The ordinary search, and then steps straight ahead until one is excluded."""
        box, tolerance = pilot.box, self.brief.tolerance
        search = self._search(pilot, start, direction, tolerance * 1e-3)
        inner = pilot.check(search.point, inside=True)
        if inner.verdict != "allowed":
            return Record(FAILED, note=inner.failure or search.reason)
        point = box.in_cube(inner.point)
        if _is_at_wall(point, direction):
            return Record(WALL, inner.point)
        step = tolerance * max(min(abs(float(point @ direction) - origin), 0.1), 4e-3)
        outer = pilot.check(box.point(np.clip(point + step * direction, 0, 1)))
        if search.converged and outer.verdict == "excluded" and outer.checked:
            return Record(FOUND, inner.point, outer.point)
        return Record(FAILED, inner.point, note=outer.failure or "no search has converged on it")

    def _estimate(self, task: Errand, observable: Observable) -> list[float]:
        """Values of an observable that the centre allows, or nearly."""
        pilot = self._pilot_for(task)
        evaluator = pilot.evaluator
        pilot.land()
        if observable.group and not observable.inverse:
            found: list[list[float]] = []

            def read(problem: object, solver: Solver) -> None:
                assert isinstance(problem, CrossingProblem)
                found.append(leading_coefficients(problem, solver.sdp, solver.point, observable.group))

            evaluator.on_solved = read
            self._heard(evaluator(task.centre, (), False, Accuracy(None, task.depth)), False)
            evaluator.on_solved = None
            if found and any(found[-1]):
                return found[-1]
        else:
            family = self.family(task.piece.derivatives)
            settings = replace(
                self.settings, duality_gap_threshold="1e-5", initial_precision=family.precision
            )
            # Only a start, and so unchecked.
            bound, watch = OpeBound(observable.operators), Watch(None, self.interrupt)
            crossing = evaluator.refiner.resolved(family.crossing(task.centre), True)
            result = driver.solve(bound.problem(crossing), settings, self.comm, None, [watch])
            if result.reason is TerminateReason.SIGNAL:
                raise Interrupted
            square, self._iterations = bound.value(result)[1], self._iterations + watch.iterations
            if square:
                return [observable.value(float(square))]
        raise NumericalError("it has no finite bound at the centre of the island")

    # The boundary

    def _go_to(self, pilot: Pilot, place: Values, depth: float) -> None:
        try:
            pilot.go_to(place, depth, self.brief.tolerance * depth)
        except DiveStalled:
            pilot.begin(place, depth)

    def _arc(self, task: Errand) -> Record:
        """A leg counts once a checked solve at its last point agrees with the dive."""
        pilot, pair, note = self._pilot_for(task), self.brief.pair, ""
        box, refiner, stricter = pilot.box, pilot.evaluator.refiner, 1.0
        centre, window = box.in_cube(task.centre), np.array(task.window) / box.widths[pair]

        ends = np.array([box.in_cube(end) for end in task.ends])

        def allowance(here: Survey) -> float:
            return accuracy_on(here, task.depth, centre, ends, pair, self.brief.tolerance)

        def has_arrived(point: Floats) -> bool:
            return bool(task.goal and (np.abs(point - box.in_cube(task.goal))[pair] <= window).all())

        def steer(here: Survey) -> Steering[Stretch]:
            sense = task.piece.sense
            return trace(
                here, pilot.trust, pair, sense, lambda at: allowance(at) / stricter, _LEG, has_arrived
            )

        if has_arrived(box.in_cube(task.start)):
            return Record(FOUND)
        for _ in range(_DIVES + 1):
            self._go_to(pilot, task.start, task.depth)
            try:
                leg = pilot.fly(steer)
            except DiveStalled as stall:
                stricter, note = 2 * stricter, f"skydiving stalled, since {stall}"
                continue
            assert pilot.place
            resolution, agrees = refiner.resolution, _near(leg.here.value, _AGREEMENT * allowance(leg.here))
            if agrees(call := pilot.check(pilot.place, allowance(leg.here) / 2, agrees)):
                status = {"goal": FOUND, "wall": WALL, "": UNFINISHED}[leg.ended]
                return Record(status, points=[box.point(point) for point in leg.points])
            note = call.failure or "a checked solve disagrees with the traced boundary"
            stricter *= 1 + (resolution == refiner.resolution)
        return Record(FAILED, note=note)


def _is_bracket(inner: Floats, outer: Floats, seen: Prospect, direction: Floats, margin: float) -> bool:
    """Whether two points lie about a `margin` to each side of the tip, the outer one in the valley of N."""
    here, step = seen.here, outer - seen.here.point
    tip = float(here.point @ direction) - here.value / seen.pull
    value = here.value + step @ (here.gradient + convex(here.hessian, here.metric, here.mu) @ step / 2)
    inside, outside = (tip - inner @ direction) / margin, (outer @ direction - tip) / margin
    return bool(inside <= 1.5 and 0.5 <= outside <= 1.5 and value <= 2 * seen.pull * margin)


def _is_at_wall(point: Floats, direction: Floats) -> bool:
    """For a direction along one axis."""
    return float(point @ direction) >= max(float(direction.max()), 0) - 1e-12


def _near(value: float, allowance: float) -> Callable[[Call], bool]:
    return lambda call: not call.failure and bool(abs(call.value - value) <= allowance + call.error)
