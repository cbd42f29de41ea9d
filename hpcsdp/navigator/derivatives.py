"""The gradient and the Hessian of an optimum, from one solution and differences of the problem's data."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from fractions import Fraction

from hpcsdp.analysis.frames import Frame
from hpcsdp.analysis.sensitivity import Change, Response, curvature
from hpcsdp.mp import Batch, Real, context, real
from hpcsdp.navigator.families import Family, Values
from hpcsdp.solver import Point

# For data that pass through doubles. Rounding then costs a gradient 1e-11, and a Hessian 1e-6.
_COARSE = Fraction(1, 2**17)


class Derivatives:
    """In the parameters at `axes`. Everything here is collective.

    Differences are one-sided, with a step of a third of the working digits: one more problem for each
    parameter, and no step out of the domain at a unitarity bound. With `coarse` they are central and long.
    """

    def __init__(
        self, family: Family, at: Values, frame: Frame, solution: Point, axes: Sequence[int], coarse: bool
    ) -> None:
        self._family, self._at, self._frame, self._solution, self._axes = family, at, frame, solution, axes
        self._precision = frame.sdp.precision
        step = Fraction(1, 2 ** (min(self._precision, 1024) // 3))
        self._ends = (_COARSE, -_COARSE) if coarse else (step, Fraction(0))
        x, y = solution.x, solution.y
        self._changes = {at: Change(real(0, self._precision), Batch.zeros(x.shapes, x.precision), y * 0)}
        self.slopes = [self._slope(axis, *self._ends) for axis in axes]

    def _change(self, *moves: tuple[int, Fraction]) -> Change:
        point = tuple(
            value + self._unit(axis) * sum(step for moved, step in moves if moved == axis)
            for axis, value in enumerate(self._at)
        )
        if point not in self._changes:
            with self._frame.sdp.comm.shared_errors():
                data = self._family.nearby(point, self._frame)
            self._changes[point] = Change.between(self._frame.sdp, self._solution, data)
        return self._changes[point]

    def _unit(self, axis: int) -> int:
        return max(1, int(abs(self._at[axis])))

    def _slope(self, axis: int, high: Fraction, low: Fraction) -> Change:
        distance = real((high - low) * self._unit(axis), self._precision)
        return self._change((axis, high)).slope(self._change((axis, low)), distance)

    @property
    def gradient(self) -> list[Real]:
        return [slope.value for slope in self.slopes]

    def hessian(self, response: Response) -> list[list[Real]]:
        """The response of the solution, plus the Lagrangian on the second derivatives of the data."""
        table, (high, low) = curvature(self._frame.sdp, self.slopes, response), self._ends
        for (i, first), (j, second) in itertools.combinations_with_replacement(enumerate(self._axes), 2):
            corners = [self._change((first, a), (second, b)).value for a in (high, low) for b in (high, low)]
            with context(self._precision):
                area = real((high - low) ** 2 * self._unit(first) * self._unit(second), self._precision)
                table[i][j] = table[j][i] = (
                    table[i][j] + (corners[0] - corners[1] - corners[2] + corners[3]) / area
                )
        return table
