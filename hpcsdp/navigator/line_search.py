"""A step length that meets the strong Wolfe conditions, in as few solves as may be."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hpcsdp.navigator.quadratic import room_along
from hpcsdp.navigator.samples import Asking, Floats, Request, Sample

DECREASE, CURVATURE = 1e-4, 0.9
_TRIALS = 12
# At a kink no slope is small. After so many trials it is better to learn the kink and turn along it.
_PATIENCE = 2
_GROWTH = 4.0
# An error is an estimate. It is not believed to be too small by more than this factor.
_DOUBT = 50


@dataclass(frozen=True)
class Trial:
    length: float
    value: float
    slope: float
    sample: Sample


@dataclass(frozen=True)
class Outcome:
    """Where a line search ended: at its start if nothing was lower. At a kink, `beyond` is across it."""

    sample: Sample
    beyond: Sample | None = None
    is_blocked: bool = False  # by a solve that failed


def line_search(
    start: Sample,
    step: Floats,
    *,
    hessian: bool = False,
    pull: Floats | None = None,
    highest: float = math.inf,
    deep: float = 0.0,
) -> Asking[Outcome]:
    """Lower f − pull·x along a step, backing off from failed solves and from values of f above `highest`.

    With a pull the aim is f = 0, so only a step towards the edge is lengthened, and while f is below `deep`.
    """
    tilt = 0.0 if pull is None else float(pull @ step)
    first = Trial(0.0, start.value, float(start.gradient @ step) - tilt, start)
    longest = max(1.0, float(room_along(start.point, step).min()))
    low, high, length, points = first, None, 1.0, [start.point]
    for count in range(1, _TRIALS + 1):
        point = np.clip(start.point + length * step, 0, 1)
        if first.slope >= 0 or any(np.array_equal(point, other) for other in points):
            break
        points.append(point)
        sample = yield Request(point, start.value, -length * first.slope / 2, hessian)
        if sample.value == -math.inf:
            return Outcome(sample)
        trial = Trial(length, sample.value - length * tilt, float(sample.gradient @ step) - tilt, sample)
        # A difference within the errors of the two solves says nothing, and then the slopes decide.
        noise = start.error + sample.error + 4 * math.ulp(start.value)
        ceiling = min(first.value + DECREASE * length * first.slope, low.value) + noise
        if low is first and trial.slope < 0 and noise < trial.value - first.value < _DOUBT * start.error:
            # Downhill at both ends, and yet higher: the start's value is further off than it claims.
            again = yield Request(start.point, None, start.error / 10, hessian)
            return Outcome(again if again.is_finite else start)
        fell_short = False
        if not sample.is_finite or trial.value > ceiling or sample.value > highest:
            high = trial
        elif abs(trial.slope) <= -CURVATURE * first.slope or (trial.slope > 0 and count >= _PATIENCE):
            return Outcome(sample)
        elif trial.slope > 0:
            low, high = trial, low
        elif length >= longest or (tilt and (tilt < 0 or sample.value > deep)):
            return Outcome(sample)
        else:
            low, fell_short = trial, True
        if high and count >= _PATIENCE + (low is first):
            if high.sample.is_finite and high.slope > 0:
                return Outcome(low.sample, high.sample)
            if low is not first:
                break
        if high is None:
            length = min(_GROWTH * length, longest)
        else:
            length = low.length + _fraction(low, high, tilt, fell_short) * (high.length - low.length)
    return Outcome(low.sample, is_blocked=high is not None and not high.sample.is_finite)


def _fraction(low: Trial, high: Trial, tilt: float, at_kink: bool) -> float:
    """How far from `low`, the lowest trial so far, to try next. It slopes down towards `high`."""
    if not high.sample.is_finite:
        return 0.3
    width = high.length - low.length
    near, far, rise = low.slope * width, high.slope * width, high.value - low.value
    if near < rise < far and far > 0:
        # The curve is taken to be the parabolic arc inscribed in the two tangents, which meet at `corner`.
        # At 1/2 that is the plain parabola. Near an end it is almost a kink, where a cubic would be far off.
        corner = (far - rise) / (far - near)
        t = -near * corner / (far * (1 - corner) - near * corner)
        fraction = corner if at_kink else 2 * t * (1 - t) * corner + t * t
    else:
        fraction = min(0.5, near / (2 * (near - rise)) + 0.1) if rise > 0 else 0.5
    below, above = low.sample.value, high.sample.value
    if tilt and below < 0 < above and rise <= 0:
        fraction = below / (below - above)
    return min(max(fraction, 0.01), 0.95)
