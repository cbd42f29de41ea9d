"""SDPB 3's sample points: the Bohr–Sommerfeld points of the equilibrium measure of a prefactor.

With λ = −ln(base) and w_p = √(−p/(L − p)), the support (0, L) solves λL/2 + Σ(1 − w_p) = n.
In the variable t = √(x/(L − x)), the count Φ of points below x is given by

    π·Φ = λL·t/(1 + t²) + (λL − 2Σw_p)·atan t + 2·arg Π(w_p + it),

which takes two arctangents however many poles there are. Point k solves Φ = k + 1/2.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence

import gmpy2
import numpy as np

from hpcsdp.errors import InputError
from hpcsdp.mp import Real, context, decimal
from hpcsdp.pmp.prefactor import DampedRational

_NEAR_ZERO = 1e-10


def sample_points(prefactor: DampedRational, count: int, precision: int) -> tuple[Real, ...]:
    """So many ascending points, for a prefactor in gmpy2 numbers."""
    if count == 1:
        return (gmpy2.mpfr(0),)
    if prefactor.base >= 1:
        raise InputError(
            f"the base of the prefactor is {decimal(prefactor.base, 10)}, but sample points can be chosen "
            "only for a base below 1. Use a decaying prefactor, leave it out, or give the sample points"
        )
    return _points(prefactor.base, tuple(prefactor.poles), count, precision)


@functools.lru_cache(maxsize=64)
def _points(base: Real, poles: tuple[Real, ...], count: int, precision: int) -> tuple[Real, ...]:
    with context(precision + 64) as ctx:
        rate = -gmpy2.log(base)
        end = _support(rate, poles, count, ctx.precision)
        weights = [gmpy2.sqrt(abs(pole) / (end - pole)) for pole in poles]
        crowded = min(count, sum(abs(pole) <= _NEAR_ZERO for pole in poles))
        roots = _roots(rate * end, weights, range(crowded, count), ctx.precision)
        points = [end * t * t / (1 + t * t) for t in roots]
        first = points[0] if points else end
        return (*(k * first / crowded for k in range(crowded)), *points)


def _doubling(bits: int) -> Iterator[int]:
    """The precisions of Newton steps that lead from a root in doubles to one of so many bits."""
    if bits > 48:
        yield from _doubling(bits // 2 + 8)
    yield max(bits, 64)


def _support(rate: Real, poles: Sequence[Real], count: int, bits: int) -> Real:
    def excess(end: Real) -> tuple[Real, Real]:
        weights = [gmpy2.sqrt(pole / (pole - end)) for pole in poles]
        slope = rate + sum(w / (end - pole) for w, pole in zip(weights, poles, strict=True))
        return rate * end / 2 + len(poles) - sum(weights) - count, slope / 2

    low, high = gmpy2.mpfr(_NEAR_ZERO), 2 * count / rate
    if not poles or excess(low)[0] >= 0:
        # With as many poles at 0 as points there is no root, and any distinct points will do.
        return high
    with gmpy2.context(precision=128):
        while high > low * (1 + 2.0**-40):
            middle = gmpy2.sqrt(low * high)
            low, high = (middle, high) if excess(middle)[0] < 0 else (low, middle)
    for step_bits in _doubling(bits):
        with gmpy2.context(precision=step_bits + 32):
            value, slope = excess(low)
            low -= value / slope
    return low


def _roots(scale: Real, weights: Sequence[Real], levels: range, bits: int) -> list[Real]:
    """The t with Φ = k + 1/2 for each k, where `scale` is λL."""
    tilt = scale - 2 * sum(weights)
    rough = np.array([float(w) for w in weights])
    targets = np.pi * (np.array(levels) + 0.5)
    logs, width = np.zeros(len(levels)), 128.0
    for _ in range(60):
        t = np.exp(logs)
        angles = np.arctan2(t[:, None], rough).sum(axis=1)
        counts = float(scale) * t / (1 + t * t) + float(tilt) * np.arctan(t) + 2 * angles
        logs, width = logs + np.where(counts < targets, width, -width), width / 2

    roots = [gmpy2.mpfr(float(value)) for value in t]
    for step_bits in _doubling(bits):
        with gmpy2.context(precision=step_bits):
            pi, short = gmpy2.const_pi(), [(+w, w * w) for w in weights]
            for place, (k, root) in enumerate(zip(levels, roots, strict=True)):
                square = root * root
                re, im, pull = gmpy2.mpfr(1), gmpy2.mpfr(0), 0
                for w, w2 in short:
                    re, im, pull = re * w - im * root, re * root + im * w, pull + w / (w2 + square)
                angle = gmpy2.atan2(im, re)
                angle += 2 * pi * round((float(angles[place]) - float(angle)) / math.tau)
                value = scale * root / (1 + square) + tilt * gmpy2.atan(root) + 2 * angle - pi * (k + 0.5)
                slope = (scale * (1 - square) / (1 + square) + tilt) / (1 + square) + 2 * pull
                roots[place] = root - value / slope
    return roots
