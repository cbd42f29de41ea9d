"""The positive function that multiplies a polynomial matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import gmpy2

from hpcsdp.errors import InputError
from hpcsdp.mp import Matrix, Real, context, decimal, real
from hpcsdp.pmp import limits
from hpcsdp.pmp.numbers import Number, as_list, column, scalar


@dataclass(frozen=True)
class DampedRational:
    """χ(x) = constant·base^x / Π(x − pole), with the arguments in the order of SDPB.m."""

    constant: Number = 1
    poles: Sequence[Number] = ()
    base: Number = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "poles", tuple(as_list(self.poles, "the poles")))
        limits.check("the number of poles", len(self.poles), limits.MAX_POLES)

    @classmethod
    def default(cls, degree: int, precision: int) -> DampedRational:
        """e^(−x), or 1 for a constant matrix."""
        with context(precision):
            return cls(gmpy2.mpfr(1), (), gmpy2.exp(-1 if degree else 0))

    def at(self, precision: int) -> DampedRational:
        """The same function in gmpy2 numbers, checked to be positive for x > 0."""
        constant, base = scalar(self.constant, precision, "constant"), scalar(self.base, precision, "base")
        poles = column(self.poles, precision, "poles").values()
        for name, value in ("constant", constant), ("base", base):
            if value <= 0:
                raise InputError(f"the {name} is {decimal(value, 10)}, but it must be positive")
        for pole in poles:
            if pole > 0:
                raise InputError(
                    f"there is a pole at positive x = {decimal(pole, 10)}; poles must be at x ≤ 0"
                )
        return DampedRational(constant, poles, base)

    def values(self, points: Matrix) -> Matrix:
        """χ at a column of points. As in SDPB, no factor x − pole counts for less than 1e-16."""
        precision = points.precision
        chi, floor = self.at(precision), real("1e-16", precision)
        values: list[Real] = []
        with context(precision + 64):
            rate = gmpy2.log(chi.base)
            for x in points.values():
                value = chi.constant * gmpy2.exp(rate * x)
                for pole in chi.poles:
                    value /= floor if abs(x - pole) < floor else x - pole
                if not (value and gmpy2.is_finite(value)):
                    raise InputError(
                        f"the prefactor at x = {decimal(x, 10)} is beyond the range of exponents"
                    )
                values.append(value)
        return Matrix.column(values, precision)
