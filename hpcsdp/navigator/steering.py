"""Where a dive goes next, and how fast μ falls: towards a minimum, an edge or a given point.

A step can be about √μ long. So μ stays as high as the error of the value permits while the goal is far, and
falls once the goal is within reach.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcsdp.navigator.quadratic import FIRST_STEP, Quadratic
from hpcsdp.navigator.samples import Floats, Leap, Sample, Steering, Survey

# Sizes of a leap in the scaled space: the first, the least and the most.
_FIRST_RADIUS, _LEAST_RADIUS, _MOST_RADIUS = 6.0, 3.0, 30.0
# μ falls when the goal is nearer than so many leaps, and rises when it is further.
_IN_REACH = 2
# The range of the factor on μ in one step. Near μ = 0 the path is straight, and a rise can be faster.
_FASTEST_FALL, _USUAL_RISE, _FASTEST_RISE = 0.1, 3.0, 12.0
# On the way, the error of the value may be this share of the differences that matter.
_ERROR_SHARE = 0.5
# A survey counts, and μ may rise, once a step can remove this share of the residues.
REPAIRED = 0.8
# If a step can remove less than this share, the iterate is pressed against the boundary. A larger μ frees it.
_JAMMED, _RELIEF = 0.3, 1.6
_DAMPINGS = [0.0, *(1e-3 * 1.1**k for k in range(400))]


class Trust:
    """How far an iterate has been found to follow the parameters, and how fast a rise of μ."""

    def __init__(self) -> None:
        self.radius, self.rise = _FIRST_RADIUS, _USUAL_RISE

    def leap(self, here: Survey, step: Floats, centring: float) -> Steering[Survey]:
        # A jammed iterate sees little of where it is going.
        step = step if here.repair > _JAMMED else step * here.repair
        size = size_of(here, step)
        is_stuck = here.repair <= _JAMMED and here.length < 1
        waiting = _RELIEF if is_stuck else min(max(centring, 1), _RELIEF)
        after = yield Leap(step, centring if here.repair >= REPAIRED else waiting)
        was_fast = centring > _USUAL_RISE
        if after.length < 1:
            self.rise = max(_USUAL_RISE, self.rise * after.length / 2)
        elif centring >= self.rise:
            self.rise = min(_FASTEST_RISE, 2 * self.rise)
        if after.length < 1 and not was_fast and size > self.radius / 2:
            self.radius = max(_LEAST_RADIUS, size * min(1, 1.15 * after.length))
        elif after.length == 1 and size > 0.75 * self.radius:
            self.radius = min(_MOST_RADIUS, 1.3 * self.radius)
        return after


def size_of(here: Survey, step: Floats) -> float:
    """That of the change which a step makes to the iterate."""
    return math.sqrt(max(float(step @ definite(here.metric) @ step), 0))


def definite(metric: Floats) -> Floats:
    """A parameter that does not touch the iterate still has a length."""
    return metric + 1e-13 * np.diag(np.diag(metric)) + 1e-2 * np.eye(len(metric))


def convex(hessian: Floats, metric: Floats, mu: float) -> Floats:
    """The Hessian with the absolute values of its eigenvalues, as the metric measures them."""
    root = np.linalg.cholesky(definite(metric))
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, hessian).T))
    return (root @ vectors * np.maximum(np.abs(values), 1e-6 * mu)) @ (root @ vectors).T


@dataclass(frozen=True)
class Prospect:
    """From `here`, the quadratic model puts the goal a `step` away, and that lowers N − pull·e·x by `gain`.

    `onward` is how the tip of a level set moves for each unit that it advances along e. `fall` is the factor
    by which the last step changed μ.
    """

    here: Survey
    step: Floats
    pull: float
    gain: float
    onward: Floats
    fall: float


def descend(
    here: Survey,
    trust: Trust,
    direction: Floats | None,
    is_done: Callable[[Prospect], bool],
    scale: float = 0.0,
    margin: Callable[[Survey, float], float] = lambda here, pull: 0.0,
) -> Steering[Prospect]:
    """To the minimum, or to the edge in a `direction` less a `margin`, which may depend on the pull.

    `scale` is the depth of the island if that is known. Otherwise differences of the size of N matter.
    """
    fall = 1.0
    while True:
        sample, hessian = (
            Sample(here.point, here.value, here.gradient),
            convex(here.hessian, here.metric, here.mu),
        )
        model, tilt = Quadratic(sample, hessian, FIRST_STEP), np.zeros(len(here.point))
        whole, pull, onward = model.lowest(), 0.0, tilt
        if direction is not None:
            whole, pull = model.tip(direction, margin(here, model.tip(direction)[1]))
            tilt, onward = pull * direction, _onward(here, hessian, direction)
        gain = float(tilt @ whole - model.change(whole))
        if here.repair >= REPAIRED and is_done(prospect := Prospect(here, whole, pull, gain, onward, fall)):
            return prospect
        step = _damped(here, hessian, tilt, trust.radius)
        leaps = size_of(here, whole) / trust.radius / _IN_REACH
        room = _ERROR_SHARE * max(abs(here.value), scale, gain) / here.error
        centring = (
            max(_FASTEST_FALL, leaps) if leaps < 1 else min(trust.rise, leaps**2, max(_USUAL_RISE, leaps))
        )
        centring = min(centring, max(0.6, room**0.5))
        before, here = here, (yield from trust.leap(here, step, centring))
        fall = here.mu / before.mu


def _damped(here: Survey, hessian: Floats, tilt: Floats, radius: float) -> Floats:
    """The step of at most this `radius` that lowers the model less tilt·d the most."""
    sample, metric = Sample(here.point, here.value, here.gradient), here.mu * definite(here.metric)

    def step(damping: float) -> Floats:
        return Quadratic(sample, hessian + damping * metric, FIRST_STEP).lowest(tilt)

    least = bisect.bisect_left(_DAMPINGS, True, key=lambda damping: size_of(here, step(damping)) <= radius)
    return step(_DAMPINGS[min(least, len(_DAMPINGS) - 1)])


def _onward(here: Survey, hessian: Floats, direction: Floats) -> Floats:
    """H⁻¹e/(e·H⁻¹e) in the parameters that are off the walls; 0 if e has no part in those."""
    free, way = (here.point > 1e-9) & (here.point < 1 - 1e-9), np.zeros(len(direction))
    if direction[free].any():
        way[free] = np.linalg.solve(hessian[np.ix_(free, free)], direction[free])
        way /= way @ direction
    return way


def within(tolerance: float) -> Callable[[Prospect], bool]:
    """The goal is within a `tolerance`, and has stayed there while μ fell: so smoothing does not shift it."""
    return lambda seen: bool(
        np.abs(seen.step).max() <= tolerance / 2
        and seen.fall < 0.5
        and (not seen.pull or seen.here.error <= seen.pull * tolerance / 4)
    )


def travel(here: Survey, trust: Trust, goal: Floats, error: float) -> Steering[Survey]:
    """In a straight line to a point, at as high a μ as leaves the value within an `error`."""
    while np.abs(way := goal - here.point).max() > 1e-13:
        rise = min(trust.rise, max(1, error / here.error))
        here = yield from trust.leap(here, way * min(1, trust.radius / size_of(here, way)), rise)
    return here
