"""The region of a search, and the map between it and the unit cube that the searches see."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import gmpy2
import numpy as np

from hpcsdp.cft.model.equations import fraction, text
from hpcsdp.errors import InputError
from hpcsdp.navigator.calls import Accuracy, Call
from hpcsdp.navigator.families import Family, Values
from hpcsdp.navigator.samples import Floats, Request, Sample

# Points are decimals, to this many digits of the box, so that a journal and a command line can state them.
_DIGITS = 15
# The stretching of values ends this close to the ceiling, which truncation may make them pass.
_NEAREST = 1e-12
# A start within this share of the box from its middle would lead the same way.
_NEAR_MIDDLE = 0.1


class Box:
    """`given` has a pair (low, high) for each parameter, or for some by name. One number fixes it."""

    def __init__(
        self, family: Family, start: Values, given: Sequence[Any] | Mapping[str, Any] | None
    ) -> None:
        self.names, self.ceiling, self.ranges = family.parameters, family.ceiling, family.box(start)
        if given is not None and not isinstance(given, Mapping):
            if len(given) != len(self.names):
                raise InputError(f"the box needs a range for each of the parameters {', '.join(self.names)}.")
            given = dict(zip(self.names, given, strict=True))
        for name, ends in (given or {}).items():
            axis, pair = (
                self.names.index(family.name(name)),
                ends if isinstance(ends, tuple | list) else (ends, ends),
            )
            if len(pair) != 2:
                raise InputError(f"the box: the range of {name} must be a pair, low and high.")
            self.ranges[axis] = low, high = fraction(pair[0]), fraction(pair[1])
            if not low <= start[axis] <= high:
                raise InputError(
                    f"the start has {name} = {text(start[axis])}, which is not in the box's range "
                    f"from {text(low)} to {text(high)}."
                )
        self.axes = [axis for axis, (low, high) in enumerate(self.ranges) if low < high]
        if not self.axes:
            raise InputError("the box fixes every parameter, which leaves nothing to search.")
        self.widths = np.array([float(high - low) for low, high in self.ranges])[self.axes]

    def second_start(self, start: Values, end: Values) -> Values | None:
        """The middle, if a search from a `start` elsewhere has come to an `end` on a wall.

        Beyond a ridge the navigator falls towards other allowed regions, which lie outside the box.
        """
        middle = np.full(len(self.axes), 0.5)
        first, last = (np.abs(self.in_cube(place) - middle).max() for place in (start, end))
        return self.point(middle) if first > _NEAR_MIDDLE and last > 0.5 - 1e-9 else None

    def direction(self, weights: Sequence[Fraction]) -> Floats:
        """The unit vector in the cube along which Σ weight·parameter grows."""
        direction = np.array(weights, float)[self.axes] * self.widths
        if not direction.any():
            raise InputError("what is to be extremised does not vary within the box.")
        return direction / np.linalg.norm(direction)

    def in_cube(self, point: Values) -> Floats:
        pairs = ((point[axis], *self.ranges[axis]) for axis in self.axes)
        return np.array([float((value - low) / (high - low)) for value, low, high in pairs])

    def point(self, in_cube: Floats) -> Values:
        values = [low for low, _ in self.ranges]
        for axis, share in zip(self.axes, in_cube.tolist(), strict=True):
            low, high = self.ranges[axis]
            unit = Fraction(10) ** (math.floor(math.log10(high - low)) - _DIGITS)
            rounded = round((low + (high - low) * Fraction(share)) / unit) * unit
            values[axis] = low if share < 1e-14 else high if share > 1 - 1e-14 else rounded
        return tuple(values)

    def sample(self, call: Call) -> Sample:
        """Under a ceiling of 1 a search sees N/(1 − N) where N > 0: the same zeros, but no plateau."""
        point = self.in_cube(call.point)
        if not gmpy2.is_finite(call.value):
            return Sample(point, math.inf if call.failure else -math.inf, np.zeros(len(point)))
        value, gradient = float(call.value), np.array(call.gradient, float) * self.widths
        ceiling = self.ceiling if value > 0 else math.inf
        stretch = 1 / max(1 - value / ceiling, _NEAREST)
        hessian = None
        if call.hessian:
            hessian = np.array(call.hessian, float) * np.outer(self.widths, self.widths)
            hessian = (hessian + 2 * stretch / ceiling * np.outer(gradient, gradient)) * stretch**2
        return Sample(point, value * stretch, gradient * stretch**2, float(call.error) * stretch**2, hessian)

    def accuracy(self, request: Request) -> Accuracy:
        if request.reference is None:
            return Accuracy(None, request.change, self.ceiling)
        shrink = 1 / (1 + max(request.reference, 0) / self.ceiling)
        return Accuracy(request.reference * shrink, request.change * shrink**2, self.ceiling)
