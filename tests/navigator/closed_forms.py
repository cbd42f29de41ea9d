"""Problems with parameters whose optima are known."""

import gmpy2
import mpmath

from hpcsdp import DampedRational, PolynomialMatrix, Problem


def everything_moves(a, b):
    """The objective, the normalization, c, B and a prefactor all depend on the parameters.

    With z = (1, t, s)/(1 + ab): x² + a² − t·b·x ≥ 0 gives t = 2a/b, and s is a lowest eigenvalue.
    """
    parabola = PolynomialMatrix([[[[a * a, 0, 1], [0, -b], [0]]]], DampedRational(1, [-a], gmpy2.exp(-b)))
    coupling = [[b], [0], [0]]
    matrix = [[[[a, 1], [0], [-1]], coupling], [coupling, [[1, 1], [0], [-1]]]]
    return Problem([b * b, a, 1], [parabola, matrix], [1 + a * b, 0, 0])


def optimum(a, b):
    return (b * b + 2 * a * a / b + (a + 1) / 2 - mpmath.sqrt((a - 1) ** 2 / 4 + b * b)) / (1 + a * b)


def disc(u, v):
    """The lowest point of x² − 2x + k is k − 1, so the optimum is (u − 1)² + 4(v − u)² − 1/4."""
    return Problem([0, 1], [[[[[(u - 1) ** 2 + 4 * (v - u) ** 2 + 0.75, -2, 1], [-1]]]]])


def ridge(u, v):
    """The optimum is −0.1 at (1, 1). Beyond a ridge at u = 2.4 it falls again, to 0.14 at u = 3."""
    return Problem([0, 1], [[[[[(u - 1) ** 2 * (1.47 - 0.47 * u) + (v - 1) ** 2 + 0.9, -2, 1], [-1]]]]])
