"""Conformal blocks from closed forms and a double series, as Taylor coefficients of ξ^m·b^n."""

from math import comb, factorial

import mpmath as mp


def number(value):
    return mp.mpf(value.numerator) / value.denominator


def times(f, g):
    return [mp.fsum(f[i] * g[n - i] for i in range(n + 1)) for n in range(len(f))]


def power(exponent, size, sign=1):
    """The series of (1/2 + sign·s)^exponent."""
    return [mp.binomial(exponent, n) * (2 * sign) ** n / mp.mpf(2) ** exponent for n in range(size)]


def k_series(beta, a, b, size, extra=0):
    """z^extra·k_β(z) at z = 1/2 + s."""
    p, q = (beta - a) / 2, (beta + b) / 2
    hyper = [
        mp.rf(p, n) * mp.rf(q, n) / mp.rf(beta, n) / factorial(n) * mp.hyp2f1(p + n, q + n, beta + n, 0.5)
        for n in range(size)
    ]
    return times(power(beta / 2 + extra, size), hyper)


def coefficient(pairs, m, w):
    """The coefficient of ξ^m·(z − z̄)^w in Σ pairs[i][j]·s^i·s̄^j, where s, s̄ = (ξ ± (z − z̄))/2."""
    total = m + w
    return (
        mp.fsum(
            pairs(i, total - i) * sum(comb(i, w - t) * comb(total - i, t) * (-1) ** t for t in range(w + 1))
            for i in range(total + 1)
        )
        / mp.mpf(2) ** total
    )


def closed_form(dim, delta, spin, a, b, indices):
    delta, a, b = map(number, (delta, a, b))
    size, odd = max(m + 2 * n for m, n in indices) + 2, int(dim == 4)
    f, g = k_series(delta + spin, a, b, size, odd), k_series(delta - spin - 2 * odd, a, b, size, odd)
    weight = mp.mpf(2) / (spin + 1) if odd else 1
    return [weight * coefficient(lambda i, j: f[i] * g[j], m, 2 * n + odd) for m, n in indices]


def scalar_series(dim, delta, a, b, indices, terms=60):
    """Σ_m u^(Δ/2+m)·₂F₁(…; 1 − v), expanded in U = u − 1/4 and W = 1/4 − v and then in ξ and b."""
    delta, a, b, nu = number(delta), number(a), number(b), number(dim) / 2 - 1
    size = max(m + 2 * n for m, n in indices) + 1
    table = [[mp.mpf(0)] * size for _ in range(size)]
    for m in range(terms):
        p, q, c = (delta - a) / 2 + m, (delta + b) / 2 + m, delta + 2 * m
        weight = mp.rf((delta + a) / 2, m) * mp.rf((delta - b) / 2, m) * mp.rf(p - m, m) * mp.rf(q - m, m)
        weight /= factorial(m) * mp.rf(delta - nu, m) * mp.rf(delta, 2 * m)
        for j in range(size):
            in_w = (
                mp.rf(p, j) * mp.rf(q, j) / mp.rf(c, j) / factorial(j) * mp.hyp2f1(p + j, q + j, c + j, 0.75)
            )
            for i in range(size - j):
                table[i][j] += (
                    weight * in_w * mp.binomial(delta / 2 + m, i) / mp.mpf(4) ** (delta / 2 + m - i)
                )

    def product(f, g):
        out = {}
        for (m, n), x in f.items():
            for (i, j), y in g.items():
                if m + i + 2 * (n + j) < size:
                    out[m + i, n + j] = out.get((m + i, n + j), 0) + x * y
        return out

    u, w = {(1, 0): 0.5, (2, 0): 0.25, (0, 1): -0.25}, {(1, 0): 0.5, (2, 0): -0.25, (0, 1): 0.25}
    total, u_power = dict.fromkeys(indices, 0), {(0, 0): mp.mpf(1)}
    for i in range(size):
        monomial = u_power
        for j in range(size - i):
            for pair, value in monomial.items():
                total[pair] += table[i][j] * value
            monomial = product(monomial, w)
        u_power = product(u_power, u)
    return [total[pair] for pair in indices]
