"""The singular values and right singular vectors of a matrix whose spectrum spans hundreds of bits."""

from __future__ import annotations

import numpy as np

from hpcsdp.mp import ZERO_EXPONENT, Matrix

# Doubles settle the eigenvalues within this factor of the largest to nine digits.
_SETTLED = 2.0**-20


def singular_vectors(gram: Matrix, floor: int) -> tuple[Matrix, Matrix]:
    """V and the falling σ of B = U·Σ·Vᵀ, from BᵀB at twice B's precision.

    Each σ has nine digits of its own, and U and V are as nearly orthogonal. There is no σ for the last
    columns of V, which B takes to below 2^floor. A pass settles the largest values in doubles, and
    removes their part from the rest in full precision.
    """
    precision = gram.precision
    rest = Matrix.identity(gram.rows, precision)
    vectors, squares = [], [Matrix.zeros(0, 1, precision)]
    while (top := int(gram.diagonal().exponents().max(initial=ZERO_EXPONENT))) > 2 * floor:
        values, rough = np.linalg.eigh(gram.floats(-top))
        count = max(1, np.count_nonzero(values > _SETTLED * values[-1]))
        rotation = Matrix.from_floats(rough[:, ::-1], precision)
        gram, rest = rotation.T.product(gram @ rotation, symmetric=True), rest @ rotation
        factor = gram[:count, :count].cholesky()
        coupling = factor.solve_lower(gram[:count, count:])
        vectors.append(rest[:, :count])
        squares.append(gram.diagonal()[:count])
        rest = rest[:, count:] - rest[:, :count] @ factor.solve_lower(coupling, transposed=True)
        gram = gram[count:, count:] - coupling.T.product(coupling, symmetric=True)
    return Matrix.hstack([*vectors, rest]), Matrix.vstack(squares).sqrt()
