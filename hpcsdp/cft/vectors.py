"""The crossing vectors of one sector at one point, as polynomials in Δ."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path

import numpy as np

from hpcsdp.cft import taylor
from hpcsdp.cft.blocks import Blocks, kept_positions
from hpcsdp.cft.equations import Sector, Term, fraction
from hpcsdp.cft.model import Model
from hpcsdp.cft.truncation import Truncation
from hpcsdp.mp import Matrix

# The entries (r, s) with r ≤ s of a matrix of vectors; each has a row for each component of the functional.
Entries = dict[tuple[int, int], Matrix]
# Δ₁₂, Δ₃₄, the power of v, and the sign of F.
_Kind = tuple[Fraction, Fraction, Fraction, str]


class SectorVectors:
    """A vector is (4r)^Δ/Π(Δ − pole) times polynomials. Its components run through the equations in turn."""

    def __init__(
        self,
        model: Model,
        sector: Sector,
        externals: Mapping[str, Fraction],
        truncation: Truncation,
        cache: Path | None,
    ) -> None:
        self.dim, self.sector, self.externals = model.dim, sector, externals
        self.truncation, self.cache = truncation, cache
        self.terms = list(sector.terms())
        self.even = all(not a * b for a, b, _, _ in (self._kind(term) for _, _, term in self.terms))
        sizes = [len(taylor.indices(truncation.derivatives, sign)) for sign in model.signs]
        self.starts = [0, *np.cumsum(sizes).tolist()]
        self.spins = tuple(filter(sector.has_spin, truncation.spins))
        self._maps: dict[tuple[_Kind, int], Matrix] = {}

    def poles(self, spin: int) -> list[Fraction]:
        return kept_positions(self.dim, spin, self.truncation.kappa, self.even)

    def degree(self, spin: int) -> int:
        return len(self.poles(spin)) + self.truncation.derivatives

    def polynomials(
        self, spin: int, offset: Fraction, precision: int, functional: Matrix | None = None
    ) -> Entries:
        """Column k holds the coefficient of (Δ − offset)^k. With a functional, each entry is its one row."""
        terms, height = self.degree(spin) + 1, self.starts[-1] if functional is None else 1
        radial: dict[tuple[Fraction, Fraction], Matrix] = {}
        functions: dict[_Kind, Matrix] = {}
        entries = {pair: Matrix.zeros(height, terms, precision) for pair in self.sector.pairs}
        for equation, pair, term in self.terms:
            a, b, _, _ = kind = self._kind(term)
            blocks = Blocks(self.dim, a, b, self.truncation, self.spins or (spin,), precision, self.cache)
            if (a, b) not in radial:
                radial[a, b] = self._over_all_poles(blocks, spin, offset, terms).T
            rows = slice(self.starts[equation], self.starts[equation + 1])
            if functional is not None:
                value, rows = functional[rows].T @ self._map(kind, blocks) @ radial[a, b], slice(1)
            elif (value := functions.get(kind)) is None:
                value = functions[kind] = self._map(kind, blocks) @ radial[a, b]
            factor = -term.factor if term.alternating and spin % 2 else term.factor
            entries[pair][rows].accumulate(value if factor == 1 else value * factor)
        return entries

    def identity(self, precision: int) -> Matrix:
        """What the unit operator adds through this sector."""
        out, weights = Matrix.zeros(self.starts[-1], 1, precision), list(map(fraction, self.sector.identity))
        for equation, (r, s), term in self.terms if weights else ():
            _, _, exponent, sign = self._kind(term)
            constant = taylor.crossing_map(exponent, sign, self.truncation.derivatives, precision)[:, 0]
            factor = term.factor * weights[r] * weights[s] * (1 + (r != s))
            out[self.starts[equation] : self.starts[equation + 1]].accumulate(constant * factor)
        return out

    def _map(self, kind: _Kind, blocks: Blocks) -> Matrix:
        """From a block's radial derivatives to the Taylor coefficients of F. It serves every spin."""
        if (key := (kind, blocks.precision)) not in self._maps:
            crossing = taylor.crossing_map(*kind[2:], self.truncation.derivatives, blocks.precision)
            self._maps[key] = crossing @ blocks.casimir
        return self._maps[key]

    def _kind(self, term: Term) -> _Kind:
        i, j, k, l = (self.externals[name] for name in term.operators)
        return i - j, k - l, (j + k) / 2, term.sign

    def _over_all_poles(self, blocks: Blocks, spin: int, offset: Fraction, terms: int) -> Matrix:
        """A block with fewer poles than others in the sector is brought to their denominator."""
        radial = blocks.radial(spin, offset, terms)
        if not self.even and not blocks.a * blocks.b:
            for pole in (Counter(self.poles(spin)) - Counter(blocks.poles(spin))).elements():
                lower, radial = radial[:-1], radial * (offset - pole)
                radial[1:].accumulate(lower)
        return radial
