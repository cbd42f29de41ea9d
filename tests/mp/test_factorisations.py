"""Factorisations against their backward error bounds, in exact arithmetic."""

import gmpy2
import mpmath
import numpy as np
import pytest
from exact_matrices import assert_within, exact, graded, random_matrix

from hpcsdp.errors import NumericalError
from hpcsdp.mp import Batch, Matrix, NotPositiveDefinite, lowest_eigenvalue, lowest_eigenvalues

SIZES = [0, 1, 2, 6, 7, 13, 25]


def positive(rng, size, precision):
    root = random_matrix(rng, size, size, precision, 10).ldexp(rng.integers(-400, 400, (size, 1)))
    return root.product(root.T, symmetric=True)


def assert_product(a, b, expected, bits):
    assert_within(a.dot(b), expected, abs(a).dot(abs(b)), bits)


@pytest.mark.parametrize("size", SIZES)
def test_cholesky_and_its_solves(kernel, rng, size):
    matrix, rhs = positive(rng, size, 192), graded(rng, random_matrix(rng, size, 5, 192), 300)
    factor = matrix.cholesky()
    L = exact(factor)
    assert not np.triu(L, 1).any()
    assert_product(L, L.T, exact(matrix), 188)
    assert_product(L, exact(factor.solve_lower(rhs)), exact(rhs), 188)
    assert_product(L.T, exact(factor.solve_lower(rhs, transposed=True)), exact(rhs), 188)
    assert_product(exact(factor.inverse_lower()), L, np.eye(size, dtype=int).astype(object), 188)


@pytest.mark.parametrize("size", SIZES)
def test_lu(kernel, rng, size):
    matrix = graded(rng, random_matrix(rng, size, size, 192, 3), 500)
    if size > 1:
        matrix[0, 0] = 0
    lu = matrix.lu()
    factors = exact(lu.factors)
    L, U = np.tril(factors, -1) + np.eye(size, dtype=int), np.triu(factors)
    assert (abs(L) <= 1).all()
    assert_product(L, U, exact(matrix.ldexp(lu.row_shifts + lu.column_shifts.T)[lu.order]), 188)
    solution = random_matrix(rng, size, 1, 192).ldexp(lu.column_shifts)
    assert_within(exact(lu.solve(matrix @ solution)), exact(solution), abs(exact(solution)), 150)


def test_failures_name_the_block():
    good, bad = Matrix.identity(9, 64), Matrix.identity(9, 64)
    bad[7, 7] = -1
    with pytest.raises(NotPositiveDefinite, match="pivot 7") as caught:
        Batch.of([good, bad], 64).cholesky()
    assert caught.value.block == 1
    assert Batch.of([good, bad], 64).try_cholesky()[1].tolist() == [True, False]
    with pytest.raises(NumericalError, match="singular"):
        Matrix.from_floats(np.ones((3, 3)), 64).lu()


def test_stabilisation_lifts_the_pivots_of_a_singular_matrix(kernel, rng):
    root = random_matrix(rng, 14, 11, 256).ldexp(rng.integers(-400, 400, (14, 1)))
    matrix = root.product(root.T, symmetric=True)
    factor, lifts = matrix.stabilized_cholesky(-60)
    assert lifts[:, 1].tolist() == [11, 12, 13]
    expected = exact(matrix)
    for _, index, exponent in lifts.tolist():
        expected[index, index] += gmpy2.mpq(4) ** exponent
    assert_product(exact(factor), exact(factor).T, expected, 250)


def test_lowest_eigenvalues_against_mpmath(rng):
    blocks = [random_matrix(rng, size, size, 320).ldexp(2000) for size in (1, 2, 7, 7)]
    # Two lowest eigenvalues that doubles cannot tell apart.
    blocks.append(blocks[-1].ldexp(-90) - Matrix.identity(7, 320).ldexp(2004))
    batch = Batch.of(blocks, 320).symmetrized()
    with mpmath.workprec(400):
        matrices = [mpmath.matrix([[mpmath.mpf(x._mpf_) for x in row] for row in m.tolist()]) for m in batch]
        expected = exact(Matrix.column([min(mpmath.eigsy(m, eigvals_only=True)) for m in matrices], 320))
    assert_within(exact(lowest_eigenvalues(batch, 200)), expected, abs(expected), 200)
    assert abs(gmpy2.mpq(lowest_eigenvalue(batch, 200)) / expected.min() - 1) * 2**200 < 1
