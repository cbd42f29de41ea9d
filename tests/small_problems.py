"""Problems small enough to state in a line, and a solve that keeps what the run said."""

from fractions import Fraction

import mpmath

from hpcsdp.parallel import Comm
from hpcsdp.pmp import Problem
from hpcsdp.solver import Observer, Settings, TerminateReason, driver


def scalar(*polynomials):
    """The block p_0 + Σ y_i·p_i ≥ 0. A polynomial is a number or a list of coefficients."""
    return matrix(*([[p]] for p in polynomials))


def matrix(*matrices):
    """The block M_0 + Σ y_i·M_i ⪰ 0."""
    span = range(len(matrices[0]))
    return [
        [[m[r][s] if isinstance(m[r][s], list) else [m[r][s]] for m in matrices] for s in span] for r in span
    ]


def exact(number):
    return Fraction(*map(int, number.as_integer_ratio()))


def root(number):
    with mpmath.workprec(1000):
        return Fraction(mpmath.nstr(mpmath.sqrt(number), 290))


# The SDPB manual's example: maximise −y with 1 + x⁴ + y·(x² + x⁴/12) ≥ 0. The discriminant in x² vanishes.
ONE, SLOPE = [1, 0, 0, 0, 1], [0, 0, 1, 0, Fraction(1, 12)]
QUARTIC = Problem([0, -1], [scalar(ONE, SLOPE)])
QUARTIC_OPTIMUM = (root(145) - 1) / 6


class Record(Observer):
    def __init__(self):
        self.notices, self.reports = [], []

    def on_notice(self, text):
        self.notices.append(text)

    def on_step(self, solver, report):
        self.reports.append(report)

    @property
    def said(self):
        return " ".join(self.notices)


def solve(problem, *observers, start=None, **settings):
    return driver.solve(problem, Settings(**settings), Comm(), start, observers)


def assert_optimum(result, optimum, digits=28):
    assert result.reason is TerminateReason.OPTIMAL
    for value in result.primal_objective, result.dual_objective:
        assert abs(exact(value) - optimum) * 10**digits < max(abs(optimum), 1)
