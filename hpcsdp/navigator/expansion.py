"""The data b, c and B of a family, to second order in its parameters around one point.

Building a problem costs more than an iteration, and its derivatives take several builds. So they are taken
once, and serve for as long as they predict the Lagrangian. Every so often exact data are put in.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hpcsdp.analysis.sensitivity.response import Change, Data
from hpcsdp.mp import Batch, Matrix, real, round_precision, weighted_sum
from hpcsdp.navigator.samples import Floats
from hpcsdp.parallel.comm import Comm
from hpcsdp.parallel.sums import column_sums, total

# Exact data are due when the expansion may have missed the Lagrangian by so many times μ, or the residues by
# this norm in the scaled space.
_MISS, _MISS_SIZE = 40, 4
# An estimate of the miss holds for so many iterations, and up to so many times the distance at which it was
# made, on each axis that has more than this share of the distance. Beyond, it is doubted to the third power.
_FRESH, _FURTHER, _NEGLIGIBLE = 8, 3, 0.02
# Derivatives are worn out when the misses add up to so many, or large ones come within so many iterations.
_WORN, _SOON = 4, 2


@dataclass(frozen=True)
class Arrays:
    """This rank's b₀ (as a 1×1 matrix), b, c and B, or a derivative of them."""

    constant: Matrix
    b: Matrix
    c: Batch
    B: Batch

    @classmethod
    def of(cls, data: Data) -> Arrays:
        rows, bits = list(data.rows), data.b.precision
        c, B = (Batch.of([row[k] for row in rows], bits) for k in (0, 1))
        return cls(Matrix.column([data.constant], bits), data.b, c, B)

    def at(self, bits: int) -> Arrays:
        return Arrays(*(part.at(bits) for part in vars(self).values()))

    def times(self, factor: Fraction) -> Arrays:
        return Arrays(*(part * factor for part in vars(self).values()))

    def on(self, x: Batch, y: Matrix, comm: Comm) -> Change:
        """The Lagrangian b₀ + b·y + x·(c − B·y), with c − B·y and b − Bᵀx. Collective."""
        By, Bx = self.products(x, y, comm)
        d = self.c - By
        return Change(self.constant[0, 0] + self.b.dot(y) + total(d.dots(x), comm), d, self.b - Bx)

    def products(self, x: Batch, y: Matrix, comm: Comm) -> tuple[Batch, Matrix]:
        """B·y and Bᵀx. Collective."""
        By = Batch.zeros(self.c.shapes, self.c.precision)
        By.assign_product(self.B, y)
        by_block = x.T.product(self.B, precision=By.precision).flat()
        return By, column_sums(by_block.reshape(len(x), y.rows), comm)


def combined(terms: Sequence[tuple[float, Arrays]]) -> Arrays:
    """A weighted sum, at the precision of the first term."""
    weights, parts = [weight for weight, _ in terms], zip(*(vars(a).values() for _, a in terms), strict=True)
    return Arrays(*(weighted_sum(list(zip(weights, own, strict=True))) for own in parts))


def mixed(weights: Floats, changes: Sequence[Change]) -> Change:
    """A weighted sum."""
    terms = list(zip(weights.tolist(), changes, strict=True))
    value = sum((weight * change.value for weight, change in terms), real(0, changes[0].p.precision))
    return Change(
        value, weighted_sum([(w, c.d) for w, c in terms]), weighted_sum([(w, c.p) for w, c in terms])
    )


class DataExpansion:
    """data(centre + δ) = `here` + Σ monomials(δ)·`terms`, where the monomials are δ_i, then δ_i·δ_j.

    `beside` gives the data at a shift of so many `step`s along each axis. The terms keep `bits` bits.
    """

    def __init__(
        self,
        centre: Floats,
        here: Arrays,
        beside: Callable[[Sequence[int]], Arrays],
        steps: Sequence[Fraction],
        bits: int,
    ) -> None:
        size, bits = len(centre), min(round_precision(bits), here.b.precision)
        self.centre, self.here = centre, here
        self.pairs = list(itertools.combinations_with_replacement(range(size), 2))
        units = np.eye(size, dtype=int)
        first, slopes, curvatures = [beside(unit.tolist()) for unit in units], [], []
        for i, j in self.pairs:
            far = beside((units[i] + units[j]).tolist())
            second = combined([(1, far), (-1, first[i]), (-1, first[j]), (1, here)]).at(bits)
            curvatures.append(second.times(1 / (steps[i] * steps[j] * (1 + (i == j)))))
            if i == j:
                change = combined([(4, first[i]), (-3, here), (-1, far)]).at(bits)
                slopes.append(change.times(1 / (2 * steps[i])))
        self.terms = slopes + curvatures

    def at(self, point: Floats) -> Arrays:
        return combined([(1, self.here), *zip(self.monomials(point).tolist(), self.terms, strict=True)])

    def pass_through(self, point: Floats, exact: Arrays) -> None:
        """Change the constant term, so that the data at a `point` are `exact`."""
        self.here = combined([(1, exact), *zip((-self.monomials(point)).tolist(), self.terms, strict=True)])

    def monomials(self, point: Floats) -> Floats:
        shift = point - self.centre
        return np.array([*shift, *(shift[i] * shift[j] for i, j in self.pairs)])

    def slopes(self, point: Floats) -> Floats:
        """The derivatives of the monomials: a row for each parameter."""
        shift, units = point - self.centre, np.eye(len(point))
        return np.array([*units, *(units[i] * shift[j] + units[j] * shift[i] for i, j in self.pairs)]).T

    def curvatures(self) -> Floats:
        """Their second derivatives, by two parameters and monomial."""
        size = len(self.centre)
        table = np.zeros((size, size, len(self.terms)))
        for k, (i, j) in enumerate(self.pairs, size):
            table[i, j, k] += 1
            table[j, i, k] += 1
        return table


class Upkeep:
    """When an expansion about a `centre`, made at some `iteration`, needs exact data or new derivatives.

    Its slopes err as the square of the distance from the centre. So a miss grows as that times the way that
    has been gone since the data were last exact, at the rate that the last one showed. The third
    derivatives of the Lagrangian are taken to follow the size of the second, which is `bending`.
    """

    def __init__(self, centre: Floats, iteration: int) -> None:
        self._centre, self._exact, self._when = centre, centre, iteration
        self._miss_rate, self._size_rate, self._mu, self._missed = math.inf, math.inf, 1.0, 0.0
        self._furthest, self._was_large = np.zeros(len(centre)), False
        self.bending = 1.0

    def _exposure(self, point: Floats) -> float:
        far = max(float(np.abs(place - self._centre).max()) for place in (point, self._exact))
        return (self.bending or 1) * far**2 * float(np.abs(point - self._exact).max())

    def is_due(self, point: Floats, mu: float, iteration: int) -> bool:
        if self._missed > _WORN * _MISS * mu:  # as when μ has fallen
            return True
        if not (exposure := self._exposure(point)):
            return False
        size = self._size_rate * exposure * max(1, math.sqrt(self._mu / mu))
        away = np.abs(point - self._centre)
        stretch = float((away / (_FURTHER * self._furthest + _NEGLIGIBLE * away.max() + 1e-300)).max())
        doubt = (max(1, stretch) * max(1, (iteration - self._when) / _FRESH)) ** 3
        return doubt * max(size / _MISS_SIZE, self._miss_rate * exposure / (_MISS * mu)) > 1

    def is_worn(self, miss: float, mu: float, iteration: int) -> bool:
        """After this `miss` of the Lagrangian."""
        is_soon = iteration < self._when + _SOON and self._was_large
        return is_soon or self._missed + miss > _WORN * _MISS * mu

    def note(self, point: Floats, mu: float, iteration: int, miss: float, size: float) -> None:
        """Exact data at a `point` have shown this `miss`, and left residues of this `size`."""
        if exposure := self._exposure(point):
            self._miss_rate, self._size_rate, self._mu = miss / exposure, size / exposure, mu
        self._exact, self._when, self._missed = point, iteration, self._missed + miss
        self._furthest = np.maximum(self._furthest, np.abs(point - self._centre))
        self._was_large = size > _MISS_SIZE / 2
