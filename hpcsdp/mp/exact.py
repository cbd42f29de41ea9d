"""Sums as integers on a shared scale. They are exact, so the order and grouping of terms cannot matter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcsdp.mp.arithmetic import Arithmetic, Ints
from hpcsdp.mp.kernel import native
from hpcsdp.mp.matrix import ZERO_EXPONENT, Matrix


def column_exponents(rows: Arithmetic, width: int) -> Ints:
    """The largest exponent in each column of a matrix, or of blocks of one width."""
    exponents = np.full(width, ZERO_EXPONENT, np.int64)
    native().column_exponents(exponents, rows.operand)
    return exponents


def integer_sums(terms: Matrix, exponents: Ints) -> Ints:
    """The sum of each column in units set by its exponent, as 32-bit digits that can be added uncarried."""
    digits = np.zeros((2 * terms.words, terms.columns), np.int64)
    native().integer_sums(digits, terms.operand, exponents)
    return digits


def from_integer_sums(digits: Ints, exponents: Ints) -> Matrix:
    """The column of numbers that such digits stand for."""
    out = Matrix(np.zeros((len(exponents), 1, len(digits) // 2), np.uint64))
    native().from_integer_sums(out.operand, digits, exponents)
    return out


@dataclass(frozen=True)
class GramTile:
    """The tile [rows, columns] of WᵀW, for a W whose rows are spread over several holders.

    Each column is cut to fixed point below its entry in `exponents`. `terms` bounds the rows of all of W.
    """

    rows: slice
    columns: slice
    exponents: Ints
    terms: int
    precision: int

    def _arguments(self) -> tuple[object, ...]:
        rows, columns = self.rows, self.columns
        return self.exponents, rows.start, rows.stop, columns.start, columns.stop, self.terms, self.precision

    def residues(self, *shares: Arithmetic) -> NDArray[np.int32]:
        """What some rows of W add to the tile, modulo each prime; below 2^23 in size."""
        residues: NDArray[np.int32] = native().gram_residues([w.operand for w in shares], *self._arguments())
        return residues

    def value(self, residues: NDArray[np.integer]) -> Matrix:
        """The tile, from the sum of all holders' residues."""
        rows, columns = self.rows.stop - self.rows.start, self.columns.stop - self.columns.start
        out = Matrix.zeros(rows, columns, self.precision)
        native().gram_value(out.operand, residues.astype(np.float64), *self._arguments())
        return out
