"""Powers of the sample points, and the polynomials that are orthonormal on them."""

from __future__ import annotations

import gmpy2

from hpcsdp.errors import InputError
from hpcsdp.mp import MAX_PRECISION, Matrix, context


def powers(points: Matrix, weights: Matrix, count: int) -> Matrix:
    """weight_k·x_k^i in row k and column i."""
    table, step = weights, points
    while table.columns < count:
        table, step = Matrix.hstack([table, table[:, : count - table.columns] * step]), step * step
    return table[:, :count]


def orthonormal(points: Matrix, weights: Matrix, count: int, coefficients: bool = False) -> Matrix:
    """Row i holds √weight_k·q_i(x_k), or the coefficients of q_i, where Σ_k weight_k·q_i·q_j = δ_ij.

    The three-term recurrence loses a few bits a step, far fewer than a factorisation of the moments.
    """
    n, precision = points.rows, points.precision
    wide = max(precision, min(MAX_PRECISION, precision + 64 + 3 * n))
    x, width = points.at(wide).T, n + count * coefficients
    out = Matrix.zeros(count, width, wide)
    # The values and the coefficients obey one recurrence, so they stand side by side.
    row = Matrix.zeros(1, width, wide)
    row[:, :n], row[:, n : n + 1] = weights.at(wide).sqrt().T, 1
    for i in range(count):
        with context(wide):
            norm = gmpy2.sqrt(row[:, :n].dot(row[:, :n]))
        if not norm:
            raise InputError("the sample points and scalings are too degenerate to carry a bilinear basis")
        out[i] = last = row / norm
        row = Matrix.zeros(1, width, wide)
        row[:, :n], row[:, n + 1 :] = last[:, :n] * x, last[:, n : width - 1]
        row = row - last * row[:, :n].dot(last[:, :n])
        if i:
            row = row - out[i - 1] * norm
    return (out[:, n:] if coefficients else out).at(precision)
