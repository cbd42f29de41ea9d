"""Lowest eigenvalues of symmetric blocks: estimates in doubles, refined by shifting and inverting."""

from __future__ import annotations

from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray

from hpcsdp.errors import NumericalError
from hpcsdp.mp.arithmetic import Ints
from hpcsdp.mp.batch import Batch
from hpcsdp.mp.matrix import ZERO_EXPONENT, Matrix
from hpcsdp.mp.scalars import Real, real

Floats = NDArray[np.float64]
# A safe bound on the error of an eigenvalue in doubles, relative to the largest one.
_DOUBLE_BITS = 43


def _extremes(blocks: Batch, gram: bool) -> tuple[Floats, Floats, Ints]:
    """The lowest and highest eigenvalue of each block M, or of M·Mᵀ, after M is scaled by 2^-exponent."""
    sizes = blocks.shapes[:, 0]
    exponents = blocks.max_abs_each().exponents()[:, 0]
    exponents[exponents == ZERO_EXPONENT] = 0
    entries = blocks.flat().floats(-np.repeat(exponents, sizes**2)[:, None])[:, 0]
    starts = np.cumsum(sizes**2) - sizes**2
    lowest, highest = np.empty(len(sizes)), np.empty(len(sizes))
    for size in set(sizes.tolist()):
        chosen = np.flatnonzero(sizes == size)
        stack = entries[starts[chosen, None] + np.arange(size * size)].reshape(-1, size, size)
        values = np.linalg.eigvalsh(stack @ stack.transpose(0, 2, 1) if gram else stack)
        lowest[chosen], highest[chosen] = values[:, 0], values[:, -1]
    return lowest, highest, exponents


def _scalars(column: Matrix) -> Batch:
    return Batch.split(column, np.ones((column.rows, 2), np.int64))


def _estimate(blocks: Batch) -> tuple[Matrix, Matrix]:
    """Columns of estimates and of bounds on their errors."""
    lowest, highest, exponents = _extremes(blocks, gram=False)
    scalar = blocks.shapes[:, 0] == 1
    errors = np.where(scalar, 0, np.maximum(-lowest, highest) * 2.0**-_DOUBLE_BITS)
    values = Matrix.from_floats(lowest, blocks.precision).ldexp(exponents[:, None])
    values[scalar] = blocks.select(np.flatnonzero(scalar)).flat()
    return values, Matrix.from_floats(errors, blocks.precision).ldexp(exponents[:, None])


def _refine(blocks: Batch, values: Matrix, errors: Matrix) -> tuple[Matrix, Matrix]:
    """Gain about 42 bits, however the eigenvalues cluster.

    With σ just below the lowest eigenvalue λ and M − σ = L·Lᵀ, 1/(λ − σ) is the highest eigenvalue of
    L⁻¹·L⁻ᵀ, and doubles find that one to full relative accuracy.
    """
    shifts = values - errors
    factors, positive = blocks.shifted(_scalars(-shifts)).try_cholesky()
    if not positive.all():
        raise NumericalError("a lowest eigenvalue could not be refined; try a higher precision")
    _, highest, exponents = _extremes(factors.inverse_lower(), gram=True)
    distances = Matrix.from_floats(1 / highest, blocks.precision).ldexp(-2 * exponents[:, None])
    return shifts + distances, distances.ldexp(-_DOUBLE_BITS)


def _noise(blocks: Batch) -> Matrix:
    """The error below which the entries' own rounding decides."""
    return blocks.max_abs_each().ldexp(16 - blocks.precision)


def lowest_eigenvalues(blocks: Batch, bits: int = 40) -> Matrix:
    """A column with the lowest eigenvalue of each symmetric, non-empty block.

    Each is good to so many bits, or to the rounding of the block's largest entry if that is coarser.
    """
    values, errors = _estimate(blocks)
    noise = _noise(blocks)
    while (open_ := np.flatnonzero(_exceeds(errors, abs(values).ldexp(-bits) + noise))).size:
        values[open_], errors[open_] = _refine(blocks.select(open_), values[open_], errors[open_])
    return values


def lowest_eigenvalue(blocks: Batch, bits: int = 40, *, ceiling: Any = None, least: Any = None) -> Real:
    """The lowest eigenvalue of all the symmetric blocks, or `ceiling` if that is lower.

    Only blocks that can hold the minimum are refined, each to the accuracy of `lowest_eigenvalues`. Where
    other ranks hold more blocks, `least` maps a number to its minimum over the ranks, to rule blocks out
    sooner; it is called once, and the caller takes the minimum of the results.
    """
    blocks = blocks.select(np.flatnonzero(blocks.shapes[:, 0]))
    best = gmpy2.inf() if ceiling is None else ceiling
    if not isinstance(best, gmpy2.mpfr):
        best = real(best, blocks.precision)
    values, errors = _estimate(blocks)
    noise = _noise(blocks)
    bound = min(best, _minimum(values + errors))
    bound = least(bound) if least else bound
    while len(blocks):
        alive = ~_exceeds(values - errors, bound)
        open_ = alive & _exceeds(errors, abs(values).ldexp(-bits) + noise)
        best = min(best, _minimum(values[alive & ~open_]))
        if not open_.any():
            break
        blocks, noise = blocks.select(np.flatnonzero(open_)), noise[open_]
        values, errors = _refine(blocks, values[open_], errors[open_])
        bound = min(bound, _minimum(values + errors))
    return best


def _exceeds(column: Matrix, other: Any) -> NDArray[np.bool_]:
    return np.asarray((column - other).signs()[:, 0] > 0)


def _minimum(column: Matrix) -> Real:
    if not column.rows:
        return gmpy2.inf()
    keys = column.signs()[:, 0] * (column.exponents()[:, 0] - ZERO_EXPONENT)
    near = column[keys == keys.min()]
    floats = near.floats(-near.exponents())[:, 0]
    smallest: Real = min(near[floats == floats.min()].values())
    return smallest
