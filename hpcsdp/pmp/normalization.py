"""Between z, which obeys ν·z = 1, and the free variables y: z without its component of largest |ν_t|."""

from __future__ import annotations

from hpcsdp.errors import InputError
from hpcsdp.mp import Matrix


def pivot(normalization: Matrix | None) -> int:
    """The component of z that is eliminated."""
    if normalization is None:
        return 0
    sizes = abs(normalization).values()
    if not any(sizes):
        raise InputError("the normalization is zero, so no z satisfies it")
    return sizes.index(max(sizes))


class Elimination:
    """Rewrites linear forms in z as affine forms in y. No normalization means z_0 = 1."""

    def __init__(self, normalization: Matrix | None) -> None:
        self.normalization, self.pivot = normalization, pivot(normalization)

    def without_pivot(self, rows: Matrix) -> Matrix:
        return Matrix.hstack([rows[:, : self.pivot], rows[:, self.pivot + 1 :]])

    def __call__(self, rows: Matrix) -> tuple[Matrix, Matrix]:
        """The column u and the matrix V with rows·z = u + V·y."""
        constant, linear = rows[:, self.pivot].copy(), self.without_pivot(rows)
        if self.normalization is not None:
            constant = constant / self.normalization[self.pivot, 0]
            linear.accumulate(-constant, self.without_pivot(self.normalization.T))
        return constant, linear

    def z(self, y: Matrix) -> Matrix:
        """The column z with ν·z = 1."""
        eliminated, normalization, t = Matrix.column([1], y.precision), self.normalization, self.pivot
        if normalization is not None:
            eliminated = (eliminated - self.without_pivot(normalization.T).T.dot(y)) / normalization[t, 0]
        return Matrix.vstack([y[:t], eliminated.at(y.precision), y[t:]])


def z_from_y(y: Matrix, normalization: Matrix | None) -> Matrix:
    return Elimination(normalization).z(y)
