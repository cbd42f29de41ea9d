"""A problem with x replaced by x + δ in the polynomials of one block."""

import math
from fractions import Fraction

from hpcsdp.mp import Matrix
from hpcsdp.pmp import PolynomialMatrix, Problem

BITS = 1024


def shifted(problem, index, delta):
    blocks = list(problem.polynomials(range(len(problem.shapes)), BITS))
    old, powers = blocks[index], range(blocks[index].degree + 1)
    shift = [[math.comb(k, j) * Fraction(delta) ** max(k - j, 0) for j in powers] for k in powers]
    entry = old.coefficients(0, 0, BITS) @ Matrix.from_rows(shift, BITS)
    blocks[index] = PolynomialMatrix([[entry]], old.prefactor, reduced_prefactor=old.reduced_prefactor)
    return Problem(problem.objective, blocks, problem.normalization(BITS))
