"""Random matrices and their exact values, as the oracle for the kernel."""

import gmpy2
import numpy as np

from hpcsdp.mp import Matrix


def exact(matrix):
    """An object array of rationals."""
    values = np.empty(matrix.rows * matrix.columns, object)
    values[:] = [gmpy2.mpq(value) for value in matrix.values()]
    return values.reshape(matrix.shape)


def times(a, b):
    return a.dot(b) if a.shape[1] else np.zeros((a.shape[0], b.shape[1]), object)


def random_matrix(rng, rows, columns, precision, spread=0, zeros=0.0):
    """Every bit of every mantissa is random, and the exponents lie within ±spread."""
    out = Matrix.from_floats(rng.choice([-1.0, 1.0], (rows, columns)), precision)
    out.data[..., :-1] |= rng.integers(0, 1 << 64, out.data[..., :-1].shape, dtype=np.uint64)
    out.data[rng.random((rows, columns)) < zeros] = 0
    return out.ldexp(rng.integers(-spread, spread + 1, (rows, columns)))


def graded(rng, matrix, spread):
    """Rows and columns scaled by random powers of two."""
    rows, columns = (rng.integers(-spread, spread + 1, length) for length in matrix.shape)
    return matrix.ldexp(rows[:, None] + columns)


def assert_within(computed, expected, scale, bits):
    """Entry by entry, |computed − expected| ≤ 2^-bits·scale."""
    assert computed.shape == expected.shape
    wrong = abs(computed - expected) * 2**bits > scale
    assert not wrong.any(), f"entries {np.argwhere(wrong)[:5].tolist()} are not good to {bits} bits"
