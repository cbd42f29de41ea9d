"""Where a scalar block has poles in Δ, which of them are kept, and how the others are folded into those.

With ν = d/2 − 1, pole k = 1, 2, … of family f = 0, 1, 2 lies at Δ = 1 + ν + (f − 1)(ℓ + ν) − k. Its residue
is a block of spin ℓ − (f − 1)k that starts k orders of r later, or 2k in family 1. Family 2 ends at k = ℓ.
A block is `even` if Δ₁₂ or Δ₃₄ is 0: then only even orders occur.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from hpcsdp.mp import Matrix

Pole = tuple[int, int]  # (family, k)


def unitarity_bound(dim: Fraction, spin: int) -> Fraction:
    return spin + dim - 2 if spin else dim / 2 - 1


def level(family: int, k: int) -> int:
    return 2 * k if family == 1 else k


def poles_up_to(spin: int, order: int, even: bool) -> list[Pole]:
    step = 2 if even else 1
    ranges = range(step, order + 1, step), range(1, order // 2 + 1), range(step, min(spin, order) + 1, step)
    return [(family, k) for family, ks in enumerate(ranges) for k in ks]


def position(dim: Fraction, spin: int, pole: Pole) -> Fraction:
    family, k = pole
    return dim / 2 + (family - 1) * (spin + dim / 2 - 1) - k


def absent(dim: Fraction, spin: int, even: bool) -> list[Pole]:
    """In d = 2 an even scalar block is finite at Δ = 0. Keeping that pole would give a common zero there."""
    return [(1, 1)] if even and dim == 2 and spin == 0 else []


def kept_poles(dim: Fraction, spin: int, kappa: int, even: bool) -> list[Pole]:
    return [pole for pole in poles_up_to(spin, kappa, even) if pole not in absent(dim, spin, even)]


def folding(
    dim: Fraction, shift: Fraction, spin: int, kappa: int, order: int, even: bool, precision: int
) -> Matrix:
    """Polynomials in y = Δ − Δ₀ as columns, for blocks in dimension dim + shift. Δ₀ is the unitarity bound.

    The first column is Q, the product over the K kept poles. Then, for each pole p up to `order`, comes the
    numerator over Q that stands for 1/(y − p): [Q(y) − (y/p)^m·Q(p)]/(y − p) with m = ⌈K/2⌉.
    """
    poles, kept = poles_up_to(spin, order, even), kept_poles(dim, spin, kappa, even)
    origin, size = unitarity_bound(dim + shift, spin), len(kept)
    places = Matrix.column([position(dim + shift, spin, pole) - origin for pole in poles], precision).T
    is_kept = np.array([pole in kept for pole in poles])
    folded = ~is_kept & np.array([pole not in absent(dim, spin, even) for pole in poles])

    out = Matrix.zeros(size + 1, len(poles) + 1, precision)
    q, numerators = out[:, 0], out[:, 1:]
    q[size] = 1
    for count, index in enumerate(np.flatnonzero(is_kept).tolist()):
        q[size - count - 1 : size].accumulate(q[size - count :].copy(), -places[:, index])

    # Dividing Q by y − p from the top is exact at infinity, and from the bottom exact at y = 0.
    for power in reversed(range(size)):
        numerators[power] = numerators[power + 1] * places + q[power + 1]
    row, inverses = Matrix.zeros(1, int(folded.sum()), precision), 1 / places[:, folded]
    for power in range((size + 1) // 2):
        row = (row - q[power]) * inverses
        numerators[power, folded] = row
    numerators[:, ~is_kept & ~folded] = 0
    return out
