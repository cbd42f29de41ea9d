"""Sampling against the formulas of SDPB 3 as they are usually written, evaluated in mpmath."""

import random
from decimal import Decimal
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest
from mpmath import mp, mpf
from problem_texts import SCALAR, SQUARE, assert_close, assert_same_sdp, stated

from hpcsdp.errors import InputError
from hpcsdp.mp import Matrix
from hpcsdp.pmp import BlockShape, DampedRational, LazyBlocks, PolynomialMatrix, Problem, z_from_y
from hpcsdp.pmp.numbers import exact
from hpcsdp.pmp.sampling import basis_coefficients, sampling_of

BITS = 320


@pytest.fixture(autouse=True)
def wide_mpmath():
    with mp.workprec(4 * BITS):
        yield


def numbers(matrix):
    return [mpmath.ldexp(*map(int, value.as_mantissa_exp())) for value in matrix.values()]


def scalar_block(degree, prefactor=None, **options):
    return PolynomialMatrix([[[[1] * (degree + 1)]]], prefactor, **options)


@pytest.mark.parametrize(
    "degree, base, poles",
    [
        (1, "0.5", []),
        (12, "0.1715", ["-0.5", "-1", "-1", "-7.25"]),
        (9, "0.9", ["0", "-2"]),
        (9, "0.3", ["0", "0", "-1e-20", "-1e-9", "-1e30"]),
        (60, "0.1715", [f"-{k}.5" for k in range(45)]),
    ],
)
def test_points_obey_the_bohr_sommerfeld_condition(degree, base, poles):
    sampling = sampling_of(scalar_block(degree, DampedRational(2, poles, base)), BITS)
    n, rate, ps, points = degree + 1, -mp.log(base), [mpf(p) for p in poles], numbers(sampling.points)

    def excess(L):
        return rate * L / 2 + sum(1 - mp.sqrt(-p / (L - p)) for p in ps) - n

    L = mp.findroot(excess, (mpf("1e-3"), 2 * n / rate + 1), solver="anderson")

    def count(x):
        theta = mp.acos(1 - 2 * x / L)
        terms = (
            mp.acos(max(-1, 1 - 2 * x * (L - p) / (L * (x - p)))) - theta * mp.sqrt(-p / (L - p)) for p in ps
        )
        return (rate * (mp.sqrt(x * (L - x)) + L * theta / 2) + sum(terms)) / mp.pi

    crowded = sum(abs(p) <= 1e-10 for p in ps)
    for k, (x, scaling) in enumerate(zip(points, numbers(sampling.scalings), strict=True)):
        error = count(x) - k - mpf(0.5) if k >= crowded else x / points[crowded] - mpf(k) / crowded
        assert abs(error) < mpf(2) ** -BITS
        chi = 2 * mpf(base) ** x / mp.fprod(max(x - p, mpf("1e-16")) for p in ps)
        assert abs(scaling / chi - 1) < mpf(2) ** -BITS


@pytest.mark.parametrize("degree, poles", [(1, []), (8, [-1]), (41, [0, 0, -1, -3])])
def test_bases_are_the_inverse_cholesky_factors_of_the_moments(degree, poles):
    block = scalar_block(degree, DampedRational(1, poles, "0.17"))
    sampling, sampled = sampling_of(block, BITS), Problem([1], [block]).sdp(BITS).blocks[0]
    for parity, found in enumerate([sampled.even, sampled.odd]):
        xs, size = numbers(sampling.points), found.rows
        weights = [s * x**parity for s, x in zip(numbers(sampling.scalings), xs, strict=True)]
        table = mp.matrix(
            [[mp.sqrt(w) * x**i for x, w in zip(xs, weights, strict=True)] for i in range(size)]
        )
        inverse = mp.inverse(mp.cholesky(table * table.T))
        assert_close(found, Matrix.from_rows((inverse * table).tolist(), BITS), BITS)
        lower = [[inverse[i, j] if j <= i else 0 for j in range(size)] for i in range(size)]
        assert_close(basis_coefficients(block, sampling, parity), Matrix.from_rows(lower, BITS), BITS)


@pytest.mark.parametrize("normalization", [None, [1, 0, 0, 0], [2, -5, 5, 1], [0, 0, 0, Fraction(1, 3)]])
def test_constraints_are_the_polynomials_at_z(normalization):
    rng, dim = random.Random(1), 3
    upper = {
        (r, s): [[rng.randint(-9, 9) for _ in range(rng.randint(0, 5))] for _ in range(4)]
        for s in range(dim)
        for r in range(s + 1)
    }
    block = PolynomialMatrix([[upper.get((r, s)) for s in range(dim)] for r in range(dim)])
    sdp = Problem([3, 1, 4, 1], [block], normalization).sdp(BITS)
    y = Matrix.column([2, "-0.7", 11], BITS)
    z, sampling = numbers(z_from_y(y, sdp.normalization)), sampling_of(block, BITS)
    assert abs(mp.fdot(z, [mpmath.mpmathify(v) for v in normalization or [1]]) - 1) < 1e-90
    assert abs(mp.fdot(z, [3, 1, 4, 1]) - numbers(sdp.b.T @ y + sdp.constant)[0]) < 1e-90
    expected = [
        scaling * sum(z_i * c * x**k for z_i, p in zip(z, entry, strict=True) for k, c in enumerate(p))
        for entry in upper.values()
        for x, scaling in zip(numbers(sampling.points), numbers(sampling.scalings), strict=True)
    ]
    assert_close(sdp.blocks[0].c - sdp.blocks[0].B @ y, Matrix.column(expected, BITS), BITS - 16)


def test_the_first_largest_component_is_eliminated():
    z = z_from_y(Matrix.column([1, 2], 64), Matrix.column([2, -4, 4], 64))
    assert z.values() == [1, 2.25, 2]


def test_a_constant_block_has_one_point_and_no_odd_basis():
    block = Problem([0, 1], [PolynomialMatrix([[[[3], [2]]]], DampedRational(4, [-2], 5))]).sdp(64).blocks[0]
    assert (block.c[0, 0], block.B[0, 0], block.odd.shape) == (6, -4, (0, 1))
    assert abs(block.even[0, 0] ** 2 - 2) < 1e-15


def test_dropping_poles_keeps_those_nearest_zero():
    chi = DampedRational(2, [-3, -1, -2, -1], "0.2")
    limited = PolynomialMatrix(SCALAR, chi, max_num_poles=2)
    reduced = PolynomialMatrix(SCALAR, chi, reduced_prefactor=DampedRational(2, [-1, -1], "0.2"))
    assert (
        limited.shape == BlockShape(1, 3)
        and PolynomialMatrix(SCALAR, chi, max_num_poles=-1).shape.points == 5
    )
    assert_same_sdp(*(Problem([0, 1, 2], [block]).sdp(BITS) for block in (limited, reduced)))
    sampling = sampling_of(limited, BITS)
    x = sampling.points
    assert_close(sampling.reduced_scalings, sampling.scalings * (x + 2) * (x + 3), BITS)
    sampled = Problem([0, 1, 2], [limited]).sdp(BITS).blocks[0]
    assert_close(sampled.c, sampling.scalings * (x * x * x * x + 1), BITS)
    weights = sampling.reduced_scalings
    assert_close(sampled.even[0].T, (weights / weights.dot(weights / weights)).sqrt(), BITS)


def test_poles_at_zero_may_outnumber_the_points():
    assert (
        np.diff(
            sampling_of(scalar_block(2, DampedRational(1, [0] * 4, "0.5")), 64).points.floats()[:, 0]
        ).min()
        > 1
    )


def test_every_kind_of_number_is_taken_at_full_precision():
    with gmpy2.context(precision=900):
        kinds = [
            Fraction(1, 10),
            "0.1",
            "1.`9*^-1",
            Decimal("0.1"),
            mpf("0.1"),
            gmpy2.mpfr("0.1"),
            gmpy2.mpq(1, 10),
        ]
    before = gmpy2.get_context().precision
    for tenth in kinds:
        sdp = Problem([0, tenth], [[[[[tenth], [np.int64(3)]]]]]).sdp(800)
        assert abs(numbers(sdp.blocks[0].c)[0] * 10 - 1) < mpf(2) ** -830
        assert abs(exact(tenth) * 10 - 1) < gmpy2.mpq(1, 2**890)
    assert (gmpy2.get_context().precision, mp.prec) == (before, 4 * BITS)
    assert [exact(text) for text in ("-.5", "+12.E-1", " 3*^2 ")] == [-0.5, Fraction(6, 5), 300]


def test_digits_are_those_of_the_longest_rounded_coefficient():
    assert Problem([0], [[[[["1", "-0.00123456e-70"]]]]]).digits == 6
    assert Problem([0], [[[[[1, Fraction(1, 3)]]]]]).digits is None


def test_lazy_blocks_are_built_at_the_precision_asked_for():
    problem, built = stated(), []

    def build(index, precision):
        built.append((index, precision))
        block = next(problem.polynomials([index], precision))
        dims = range(block.dim)
        return PolynomialMatrix(
            [[block.coefficients(r, s, precision) for s in dims] for r in dims], block.prefactor
        )

    lazy = Problem(problem.objective, LazyBlocks(problem.shapes, build), problem.normalization)
    assert not built
    for precision in 128, 448:
        assert_same_sdp(lazy.sdp(precision), problem.sdp(precision))
    assert built == [(0, 128), (1, 128), (0, 448), (1, 448)]
    with pytest.raises(InputError, match="block 0 has .* announced"):
        Problem(problem.objective, LazyBlocks(problem.shapes[::-1], build)).sdp(64)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"prefactor": DampedRational(1, ["0.5"], "0.5")}, "pole at positive x = 0.5"),
        ({"prefactor": DampedRational(-1, [], "0.5")}, "constant is -1"),
        ({"prefactor": DampedRational(1, [], 1)}, "base below 1"),
        ({"prefactor": DampedRational(1, [-1] * 3, "0.5"), "max_num_poles": 0}, "leaves no sample point"),
        ({"prefactor": 2}, "must be a DampedRational"),
        ({"sample_points": [1, 2]}, "2 sample points, but 3"),
        ({"sample_points": [1, 2, "1.0"]}, "points 0 and 2 are both 1"),
        ({"sample_points": [1, -2, 3]}, "point 1 is -2"),
        ({"sample_points": [1, 2, "1e900000"]}, "limit on exponents"),
        ({"sample_scalings": [1, 0, 1]}, "scalings, number 1 is 0"),
        ({"bilinear_bases": ([[1]], [[1]])}, "even bilinear basis has 1 polynomials"),
        ({"bilinear_bases": ([[1], [0, 1]], [[0, 1]])}, "odd bilinear basis must have a degree below 1"),
        ({"bilinear_bases": ([[1], [0, 0]], [[1]])}, "polynomial 1 of the even bilinear basis is zero"),
        ({"bilinear_bases": ([[1, 2], [2, 4]], [[1]])}, "even bilinear basis are linearly dependent"),
    ],
)
def test_a_wrong_sampling_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Problem([0, 1, 2], [PolynomialMatrix(SQUARE, **options)]).sdp(128)


@pytest.mark.parametrize(
    "arguments, message",
    [
        (([0, 1], [SCALAR]), "block 0: each entry has 3 polynomials but the objective has 2"),
        (([0, 1, 2], [SCALAR], [1, 0]), "normalization has 2 components"),
        (([0, 1, 2], [SCALAR], [0, 0, 0]), "normalization is zero"),
        (([0, 1, 2], []), "no block"),
        (([0, float("nan"), 2], [SCALAR]), "objective, number 1: nan"),
        (([0, 1j, 2], [SCALAR]), "not a real number"),
        (([0], [[[[1, 2]]]]), "block 0: each polynomial of entry .0, 0. must be a list"),
        (([0], [[[[[1]], [[2]]], [[[3]], [[1]]]]]), "must be symmetric"),
        (([0], [[[[[1]], [[2]]]]]), "not square"),
        (([0], [[[[[0] * 2002]]]]), "degree is 2,001, above the limit"),
        (([0] * 100_002, [SCALAR]), "variables is 100,001, above the limit"),
    ],
)
def test_a_wrong_problem_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem(*arguments).sdp(128)
