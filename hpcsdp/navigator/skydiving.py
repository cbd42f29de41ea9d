"""A search by skydiving: one solve, a dive to the goal, and a checked solve there."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcsdp.errors import NumericalError
from hpcsdp.navigator.boundary import EDGE, NO_ISLAND, WALL
from hpcsdp.navigator.calls import Accuracy, Call
from hpcsdp.navigator.diving import DiveStalled
from hpcsdp.navigator.evaluation import Interrupted
from hpcsdp.navigator.families import Values
from hpcsdp.navigator.pilot import Pilot
from hpcsdp.navigator.search import Search, Searcher
from hpcsdp.navigator.steering import Prospect, descend, within

# Dives, each from a solve with more spins or poles, or after a stall, before BFGS takes over.
_DIVES, _STALLS = 8, 2
# Each new expansion at the goal should square the distance that is left.
_RENEWALS = 8
# The kinds of entry that only a dive writes to the journal.
_DIVING, _ENDED = "diving", "ended"


class _Spent(Exception):
    """The limit on calls has been reached."""


class Skydiver(Searcher):
    """Each iteration of the dive is a call. A resumed search dives on from the last one in the journal."""

    def _search(self) -> Search:
        diving = [
            (entry, call) for entry, call in zip(self._entries, self._known, strict=True) if _DIVING in entry
        ]
        self._known = [
            call for entry, call in zip(self._entries, self._known, strict=True) if _DIVING not in entry
        ]
        for entry, call in diving:
            if _ENDED not in entry:
                self._resumed += 1
                self.calls.append(call)
                self.on_call(call, True)
        last = diving[-1][0] if diving else {}
        if last.get(_ENDED) and last.get("tolerance", 1) <= self.plan.tolerance:
            return Search(diving[-1][1], last[_ENDED] != NO_ISLAND, last[_ENDED], self.calls, self._resumed)
        try:
            found = None if last.get(_ENDED) == "" else self._dive()
        except Interrupted:
            return self._cut_short("interrupted")
        except _Spent:
            return self._cut_short("reached the limit on calls")
        if found:
            return found
        if last.get(_ENDED) != "":
            self._end("")
        self.plan = replace(self.plan, start=self._place(), method="bfgs")
        self._asking = self.plan.asking()
        return super()._search()

    def _place(self) -> Values:
        return next((call.point for call in reversed(self.calls) if not call.failure), self.plan.start)

    def _dive(self) -> Search | None:
        """None if the ordinary search must take over."""
        plan, refiner, axes = self.plan, self.evaluator.refiner, self.plan.box.axes
        pilot, direction, stalls = Pilot(self.evaluator, plan.box, self._heard), plan.direction, 0
        if len(self.calls) >= plan.max_calls:
            raise _Spent
        pilot.begin(self._place(), axes=axes)
        on_wall: Call | None = None
        for _ in range(_DIVES):
            resolution = refiner.resolution
            try:
                seen = self._descend(pilot)
            except DiveStalled:
                if (stalls := stalls + 1) > _STALLS or pilot.place is None:
                    return None
                pilot.begin(pilot.place, axes=axes)
                continue
            assert pilot.place
            # As fine as the dive ended: a coarser solution would have another gradient.
            call = pilot.solve(pilot.place, Accuracy(None, 10 * seen.here.gap, math.inf, True, True), axes)
            if refiner.resolution != resolution:
                continue
            if call.failure or (seen.pull and call.verdict != "allowed"):
                return None
            if call.verdict == "excluded" and not on_wall:
                if middle := plan.box.second_start(plan.start, call.point):
                    on_wall = call
                    pilot.begin(middle, axes=axes)
                    continue
            elif on_wall and on_wall.value < call.value - call.error:
                self._heard(call := replace(on_wall, iterations=0, seconds=0, solver_seconds=0), False)
            if direction is None:
                return self._end("found a minimum")
            ahead = np.where(direction > 0, 1 - seen.here.point, seen.here.point)[direction != 0]
            return self._end(
                NO_ISLAND if call.verdict != "allowed" else EDGE if ahead.max() > 1e-12 else WALL
            )
        return None

    def _descend(self, pilot: Pilot) -> Prospect:
        """The goal counts once it stays where it is with derivatives that were taken near it."""
        direction, tolerance = self.plan.direction, self.plan.tolerance
        for _ in range(_RENEWALS):
            seen = pilot.fly(
                lambda here: descend(here, pilot.trust, direction, within(tolerance), margin=self._margin)
            )
            if not pilot.renew(tolerance):
                return seen
        raise DiveStalled("the goal moves with each expansion of the data")

    def _margin(self, *_: object) -> float:
        return self.plan.tolerance / 2

    def _heard(self, call: Call, is_step: bool) -> None:
        if call.failure and not self.calls:
            raise NumericalError(f"the search cannot begin, since at its start {call.failure}")
        self._write(call, {_DIVING: True})
        self.calls.append(call)
        self.on_call(call, False)
        if is_step and len(self.calls) >= self.plan.max_calls:
            raise _Spent

    def _end(self, reason: str) -> Search:
        """The reason is empty if the dive has given up."""
        self._write(self.calls[-1], {_DIVING: True, _ENDED: reason, "tolerance": self.plan.tolerance})
        return Search(self.calls[-1], reason != NO_ISLAND, reason, self.calls, self._resumed)
