"""The farthest point in a direction at which the navigator is not positive."""

from __future__ import annotations

import math

import numpy as np

from hpcsdp.navigator.descent import STUCK, Walk
from hpcsdp.navigator.line_search import Outcome, line_search
from hpcsdp.navigator.samples import Asking, Ending, Floats, Request, Sample

EDGE = "found the edge of the allowed region"
WALL = "the allowed region reaches the wall of the box"
NO_ISLAND = "the navigator is positive at its minimum: found no allowed point"


def extremize(walk: Walk, direction: Floats) -> Asking[Ending]:
    """Each step goes for the tip of the quadratic model, which is the minimum of the model less λe·x.

    So the line search lowers f − λe·x, and its Wolfe conditions keep the BFGS update sound. `direction` has
    length 1. The answer is an allowed point, about half the tolerance inside the edge.
    """
    depth = 0.0
    while True:
        if not walk.here.is_finite and not (yield from _leave_unbounded(walk, direction)):
            at_wall = not _ahead(walk.here.point, direction).any()
            return Ending(walk.here, True, WALL if at_wall else EDGE)
        here = walk.here
        step, pull = walk.model().tip(direction, walk.tolerance / 2)
        has_answer, depth = here.is_allowed or not pull, max(depth, -here.value)
        if not (has_answer and walk.has_settled(step)):
            # Beyond the edge the model soon fails, so an excursion may be only as high as the island is deep.
            limit = max(here.value, depth) if pull else math.inf
            deep = min(here.value / 2, -4 * pull * walk.tolerance)
            search = line_search(
                here, step, hessian=walk.newton, pull=pull * direction, highest=limit, deep=deep
            )
            if walk.advance((yield from search)):
                continue
        if (yield from walk.polish()):
            continue
        close = has_answer and walk.is_near(step)
        return _ending(here, direction) if close else Ending(here, False, STUCK)


def _ahead(point: Floats, direction: Floats) -> Floats:
    """The way to the walls that a direction points to."""
    return np.where(direction > 0, 1 - point, np.where(direction < 0, -point, 0))


def _ending(sample: Sample, direction: Floats) -> Ending:
    if not sample.is_allowed:
        return Ending(sample, False, NO_ISLAND)
    return Ending(sample, True, EDGE if np.abs(_ahead(sample.point, direction)).max() > 1e-12 else WALL)


def _leave_unbounded(walk: Walk, direction: Floats) -> Asking[bool]:
    """With no value there is no gradient: go straight ahead until there is one. False if there never is."""
    way, reach = _ahead(walk.here.point, direction), 0.1
    while (distance := np.abs(way).max()) and reach > walk.tolerance:
        move = way * min(1.0, reach / distance)
        sample = yield Request(np.clip(walk.here.point + move, 0, 1), hessian=walk.newton)
        if sample.value == math.inf:
            reach /= 4
            continue
        walk.advance(Outcome(sample))
        if sample.is_finite:
            return True
        way, reach = _ahead(sample.point, direction), 1.5 * reach
    return False
