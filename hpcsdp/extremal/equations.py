"""The crossing equations as smooth functions on a compact interval.

An operator's place t runs from 0 at the gap of its channel to 1 at infinite dimension. Its vector f(t) is the
crossing vector over a positive factor that leaves a rational function, finite on all of [0, 1]. Its weight a is
the squared OPE coefficient times that factor.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from hpcsdp.cft import Crossing
from hpcsdp.cft.blocks import prefactor_series, shift_map
from hpcsdp.cft.equations import fraction
from hpcsdp.cft.poles import unitarity_bound
from hpcsdp.cft.vectors import SectorVectors
from hpcsdp.errors import InputError
from hpcsdp.mp import Matrix, Real, real
from hpcsdp.pmp.bases import powers

_KEPT = 8  # points: enough for the differences in two parameters


@dataclass(eq=False)
class Continuum:
    """One channel. `polynomials` in t has a row for each component of f, and a last for their denominator.

    The place t is dimension gap + scale·t/(1 − t).
    """

    polynomials: Matrix
    gap: Fraction
    scale: Fraction
    _columns: dict[Real, Matrix] = field(default_factory=dict)

    def series(self, places: Sequence[Real], order: int) -> list[Matrix]:
        """f and its derivatives in t up to `order`, with a column for each place."""
        count, precision = len(places), self.polynomials.precision
        values = self.polynomials @ monomials(
            Matrix.column(places, precision), self.polynomials.columns, order
        )
        blocks = [values[:, k * count : (k + 1) * count] for k in range(order + 1)]
        inverse, out = 1 / blocks[0][-1], list[Matrix]()
        for k, block in enumerate(blocks):
            for j, lower in enumerate(out):
                block[:-1].accumulate(lower, blocks[k - j][-1] * -math.comb(k, j))
            out.append(block[:-1] * inverse)
        return out

    def vectors(self, places: Sequence[Real]) -> Matrix:
        """f alone, remembered for places that come again."""
        if new := [t for t in places if t not in self._columns]:
            (found,) = self.series(new, 0)
            self._columns.update({t: Matrix(found.data[:, k : k + 1]) for k, t in enumerate(new)})
        return Matrix(np.concatenate([self._columns[t].data for t in places], axis=1))

    def carried(self, places: Sequence[Real], other: Continuum, hinge: Fraction) -> list[Real]:
        """The places under another gap. Dimensions above the hinge stay, and those below make room."""
        old, new = self.place(hinge), other.place(hinge)
        return [t * new / old if t < old else 1 - (1 - t) * (1 - new) / (1 - old) for t in places]

    def place(self, dimension: Fraction) -> Real:
        return real((dimension - self.gap) / (dimension - self.gap + self.scale), self.polynomials.precision)

    def dimension(self, t: Real) -> Fraction:
        return self.gap + self.scale * fraction(t / (1 - t))


@dataclass(frozen=True, eq=False)
class Tables:
    """The equations at one point of a model."""

    crossing: Crossing
    identity: Matrix
    isolated: list[Matrix]
    continua: list[Continuum]
    ungapped: list[Continuum]


class Equations:
    """A model's equations as its parameters vary. Scalars are worked in the caller's gmpy2 context."""

    def __init__(self, crossing: Crossing, precision: int) -> None:
        self.crossing, self.precision, self.model = crossing, precision, crossing.model
        if any(channel.size > 1 for channel in crossing.channels):
            raise InputError(
                f"{self.model.name} has operators with several OPE coefficients, and the nonlinear method "
                "takes one each. Use `hpcsdp spectrum`."
            )
        self.channels = [(c.sector, c.spin) for c in crossing.channels if not c.isolated]
        self.isolated = list(self.model.isolated)
        # At infinite dimension the spins of a sector have one and the same vector: this channel stands for all.
        last = {sector: index for index, (sector, _) in enumerate(self.channels)}
        self.at_infinity = [last[sector] for sector, _ in self.channels]
        self._kept: dict[tuple[Fraction, ...], Tables] = {}
        self._units: dict[int, Real] = {}
        self.quotient = _quotient(crossing, precision)

    def tables(self, point: Mapping[str, Fraction]) -> Tables:
        """A channel that is the same as at a recent point is the very same object."""
        key = tuple(point[name] for name in self.model.parameters)
        tables = self._kept.pop(key, None) or self._tables(self.crossing.at(**point))
        self._kept = dict([*self._kept.items(), (key, tables)][-_KEPT:])
        return tables

    def weight_per_square(self, channel: int, dimension: Fraction) -> Real:
        sector, spin = self.channels[channel]
        x = real(dimension - unitarity_bound(self.model.dim, spin), self.precision)
        prefactor = prefactor_series(self.crossing.sectors[sector].poles(spin), dimension, 1, self.precision)
        return (
            prefactor[0, 0] * math.prod(x + shift for shift in self._shifts(channel)) * self._units[channel]
        )

    def degree(self, vectors: SectorVectors, spin: int) -> int:
        return _degree(vectors, spin) - (self.quotient is not None)

    def functional(self, y: Matrix) -> Matrix:
        """On the components of the model's crossing vectors."""
        return y if self.quotient is None else self.quotient.T @ y

    def _reduced(self, vectors: Matrix) -> Matrix:
        return vectors if self.quotient is None else self.quotient @ vectors

    def _tables(self, crossing: Crossing) -> Tables:
        alike = [tables for tables in self._kept.values() if tables.crossing.externals == crossing.externals]
        if alike:
            crossing.sectors, identity, ungapped = (
                alike[0].crossing.sectors,
                alike[0].identity,
                alike[0].ungapped,
            )
        else:
            identity = self._reduced(crossing.identity(self.precision))
            ungapped = [self._ungapped(crossing, index) for index in range(len(self.channels))]
        continua = []
        for index, channel in enumerate(self.channels):
            gap, known = (
                crossing.gap(*channel),
                [ungapped[index], *(tables.continua[index] for tables in alike)],
            )
            continua.append(next((c for c in known if c.gap == gap), None) or _from_gap(ungapped[index], gap))
        groups = self.model.isolated.values()
        isolated = [self._reduced(crossing.contracted(group, self.precision)[0, 0]) for group in groups]
        return Tables(crossing, identity, isolated, continua, ungapped)

    def _shifts(self, channel: int) -> tuple[int, ...]:
        """The denominator is Π(x + shift), with x above unitarity: a factor for each pole and each derivative."""
        sector, spin = self.channels[channel]
        vectors, bound = self.crossing.sectors[sector], unitarity_bound(self.model.dim, spin)
        near = [max(1, round(bound - pole)) for pole in vectors.poles(spin)]
        return (
            *near,
            *[1 + spin + vectors.truncation.derivatives // 2] * (self.degree(vectors, spin) - len(near)),
        )

    def _ungapped(self, crossing: Crossing, channel: int) -> Continuum:
        sector, spin = self.channels[channel]
        bound, shifts = unitarity_bound(self.model.dim, spin), self._shifts(channel)
        in_x = crossing.sectors[sector].polynomials(spin, bound, self.precision)[0, 0][:, : len(shifts) + 1]
        in_x = self._reduced(in_x)
        unit = self._units.setdefault(channel, in_x[:, -1].max_abs())
        rows = Matrix.vstack([in_x, _product(shifts, self.precision) * unit])
        scale = 2 + crossing.truncation.derivatives + spin
        return Continuum(rows @ compactifying(len(shifts), scale, self.precision), bound, Fraction(scale))


def _degree(vectors: SectorVectors, spin: int) -> int:
    """Of a channel's polynomials. It can be less than stated, as F₋ has only odd orders and F₊ only even ones."""
    cut = vectors.truncation.derivatives
    return vectors.degree(spin) - min((cut + (term.sign == "-")) % 2 for _, _, term in vectors.terms)


def _quotient(crossing: Crossing, precision: int) -> Matrix | None:
    """If the sectors meet at infinity in one vector with both signs, the map that takes that vector to 0.

    It can then have any weight, and no functional sees it. So it is with O(N) at even Λ.
    """
    if len(sectors := [vectors for vectors in crossing.sectors.values() if vectors.spins]) < 2:
        return None
    tops = []
    for vectors in sectors:
        spin = vectors.spins[0]
        tops.append(
            vectors.polynomials(spin, crossing.gap(vectors.sector.name, spin), precision)[0, 0][
                :, _degree(vectors, spin)
            ]
        )
    pivot = int(tops[0].exponents().argmax())
    line, signs = tops[0] / tops[0][pivot, 0], {top[pivot, 0] > 0 for top in tops}
    if len(signs) < 2 or any((top - line * top[pivot, 0]).max_abs() > 1e-40 * top.max_abs() for top in tops):
        return None
    unit = Matrix.identity(line.rows, precision)
    return (unit - line * unit[pivot])[np.arange(line.rows) != pivot]


def _from_gap(whole: Continuum, gap: Fraction) -> Continuum:
    """The part of a channel above a gap. Its places are a linear function of those of the whole."""
    terms, precision, rise = whole.polynomials.columns, whole.polynomials.precision, gap - whole.gap
    start = rise / (rise + whole.scale)
    stretch = monomials(Matrix.column([1 - start], precision), terms, 0)
    polynomials = whole.polynomials @ (shift_map(start, terms, terms, precision) * stretch).T
    return Continuum(polynomials, gap, whole.scale + rise)


def monomials(places: Matrix, terms: int, order: int) -> Matrix:
    """Row k holds t^k at each place, then its derivative at each, and so on up to `order`."""
    ones, exponents = (
        Matrix.from_floats(a, places.precision) for a in (np.ones(places.rows), range(1, terms))
    )
    tables = [powers(places, ones, terms).T]
    for _ in range(order):
        tables.append(Matrix.zeros(terms, places.rows, places.precision))
        tables[-1][1:] = tables[-2][:-1] * exponents
    return Matrix.hstack(tables)


@functools.lru_cache(maxsize=256)
def _product(shifts: tuple[int, ...], precision: int) -> Matrix:
    coefficients = [1]
    for shift in shifts:
        coefficients = [a * shift + b for a, b in zip([*coefficients, 0], [0, *coefficients], strict=True)]
    return Matrix.column(coefficients, precision).T


@functools.lru_cache(maxsize=128)
def compactifying(top: int, scale: int, precision: int, sign: int = -1) -> Matrix:
    """Row k holds the coefficients of (scale·t)^k·(1 + sign·t)^(top − k). The other sign undoes it."""
    span = range(top + 1)
    rows = [[0] * k + [scale**k * sign**j * math.comb(top - k, j) for j in range(top + 1 - k)] for k in span]
    return Matrix.from_rows(rows, precision)
