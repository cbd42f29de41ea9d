"""Minimisation within the unit cube, by BFGS or by Newton steps."""

from __future__ import annotations

import math

import numpy as np

from hpcsdp.navigator.line_search import Outcome, line_search
from hpcsdp.navigator.quadratic import FIRST_STEP, Quadratic, first_hessian, positive, updated
from hpcsdp.navigator.samples import Asking, Ending, Floats, Request, Sample

UNBOUNDED = "the point is allowed, and the navigator has no finite value there"
STUCK = "no step from here makes progress"
_MOST_BLOCKS = 8  # for each parameter


class Walk:
    """A point, and what has been learnt of the curvature on the way there."""

    def __init__(self, start: Sample, newton: bool, tolerance: float) -> None:
        self.here, self.newton, self.tolerance = start, newton, tolerance
        self.hessian = first_hessian(start, tolerance)
        self._last_step, self._reach = math.inf, FIRST_STEP
        self._held: int | None = None  # an axis on which the next step stands still
        self._blocks = 0  # line searches that ran into failed solves
        self._failures = 0  # line searches in a row that found nothing lower
        self._wary = 0  # steps for which a kink, which no exact Hessian shows, is still kept in mind
        self._polished: Sample | None = None

    def model(self) -> Quadratic:
        axes = np.arange(len(self.here.point))
        return Quadratic(self.here, self.hessian, np.where(axes == self._held, 1e-300, self._reach))

    def is_near(self, step: Floats) -> bool:
        """Whether a step of the model puts the goal within the tolerance."""
        return self._held is None and bool(np.abs(step).max() <= self.tolerance)

    def has_settled(self, step: Floats) -> bool:
        """A short step alone proves nothing: the model may be too stiff, which only a line search shows."""
        return self.is_near(step) and (np.abs(step).max() <= 1e-15 or self._last_step <= 10 * self.tolerance)

    def polish(self) -> Asking[bool]:
        """A long step that hits the goal was solved too roughly for an answer. If so, solve again."""
        curvatures = np.linalg.eigvalsh(self.hessian)
        if self.here is self._polished or self.here.error <= 20 * curvatures.sum() * self.tolerance**2:
            return False
        sample = yield Request(self.here.point, None, curvatures[0] * self.tolerance**2, self.newton)
        self.here = self._polished = sample if sample.is_finite else self.here
        return True

    def advance(self, outcome: Outcome) -> bool:
        """Take the outcome of a line search. False once there is no point in going on."""
        old, new, size = self.here, outcome.sample, len(self.here.point)
        if new is not old:
            self._learn(old, new)
            self.here, self._last_step = new, float(np.abs(new.point - old.point).max())
            self._reach = max(10 * self._last_step, FIRST_STEP)
        if outcome.beyond:
            self.hessian, self._wary = updated(self.hessian, new, outcome.beyond), size + 1
        was_held, self._held = self._held is not None, None
        if outcome.is_blocked:
            # Solves tend to fail beyond some value of one parameter. Try to slide past, on each axis in turn.
            self._held, self._blocks = self._blocks % size if size > 1 else None, self._blocks + 1
            self._reach = max(2 * min(self._last_step, self._reach), 10 * self.tolerance)
        self._failures = 0 if new is not old else self._failures + 1
        goes_on = new is not old or outcome.beyond is not None or was_held
        return goes_on and self._failures <= 2 * size + 2 and self._blocks <= _MOST_BLOCKS * size

    def _learn(self, old: Sample, new: Sample) -> None:
        if not (old.is_finite and new.is_finite):
            self.hessian = first_hessian(new, self.tolerance)
            return
        if new.hessian is not None and old.hessian is not None:
            step = new.point - old.point
            foreseen = max(abs(step @ hessian @ step) for hessian in (old.hessian, new.hessian))
            is_kink = step @ (new.gradient - old.gradient) > 2 * foreseen
            self._wary = len(step) + 1 if is_kink else max(0, self._wary - 1)
            if not self._wary:
                self.hessian = positive(new.hessian, 1e-3 * float(np.linalg.norm(new.gradient)))
                return
        self.hessian = updated(self.hessian, old, new)


def minimize(walk: Walk) -> Asking[Ending]:
    while walk.here.is_finite:
        step = walk.model().lowest()
        if not walk.has_settled(step):
            if walk.advance((yield from line_search(walk.here, step, hessian=walk.newton))):
                continue
        if (yield from walk.polish()):
            continue
        close = walk.is_near(step)
        return Ending(walk.here, close, "found a minimum" if close else STUCK)
    return Ending(walk.here, True, UNBOUNDED)
