"""Bisection and refinement, on regions whose answer is known."""

import random
from fractions import Fraction

import pytest

from hpcsdp.cft import ising3d, scalar
from hpcsdp.cft.bounds import bisect, gap_floor
from hpcsdp.cft.grid import Axis, Grid

ONE, TOLERANCE = Fraction(1), Fraction(1, 10**6)


@pytest.mark.parametrize("edge", ["0.51", "0.99", "1", "1.41682", "37.5"])
@pytest.mark.parametrize("starts", [[ONE], [ONE, Fraction("1.1")]])
def test_bisection_brackets_the_edge(edge, starts):
    bracket = bisect(lambda value: value <= Fraction(edge), starts, ONE / 2, TOLERANCE)
    assert bracket.within(TOLERANCE) and bracket.allowed <= Fraction(edge) < bracket.excluded


def test_an_undecided_solve_never_moves_the_bracket():
    edge, converged = Fraction("1.41682"), 0
    for seed in range(100):
        rng, answers = random.Random(seed), {}

        def allows(value, rng=rng, answers=answers):
            assert value not in answers
            answers[value] = None if rng.random() < 0.2 else value <= edge
            return answers[value]

        bracket = bisect(allows, [ONE], ONE / 2, TOLERANCE)
        assert bracket.allowed == max((v for v, answer in answers.items() if answer), default=None)
        assert bracket.excluded == min((v for v, answer in answers.items() if answer is False), default=None)
        converged += bracket.within(TOLERANCE)
    assert converged > 85


def test_bisection_closes_in_on_an_undecided_band():
    bracket = bisect(lambda v: None if 1.39 < v < 1.41 else v < 1.4, [ONE], ONE / 2, TOLERANCE)
    assert 1.35 < bracket.allowed <= 1.39 and 1.41 <= bracket.excluded < 1.45


def test_bisection_gives_up():
    assert bisect(lambda value: True, [ONE], None, TOLERANCE).excluded is None
    assert bisect(lambda value: False, [ONE], ONE / 2, TOLERANCE).allowed is None
    bracket = bisect(lambda value: None, [ONE], ONE / 2, TOLERANCE)
    assert (bracket.allowed, bracket.excluded, len(bracket.undecided)) == (None, None, 4)


def test_only_a_gap_has_a_floor():
    assert (gap_floor(scalar(4)), gap_floor(ising3d())) == (1, None)


def explore(grid, inside):
    known = {}
    while pending := [point for point in grid.points(known) if point not in known]:
        known |= {point: inside(*point) for point in pending}
    return known


def test_refinement_follows_a_thin_island_between_the_grid_points():
    def inside(x, y):
        return ((x - 4) / 3) ** 2 + ((y - 4 - (x - 4) / 3) * 3) ** 2 < 1

    axis = Axis(Fraction(0), Fraction(8), 5)
    known = explore(Grid([axis, axis], levels=4), inside)
    found = [x for (x, _), allowed in known.items() if allowed]
    assert min(found) < 1.3 and max(found) > 6.7
    assert len(known) < 65**2 / 6


def test_fixed_axes_tilt_and_undecided_points():
    axes = [Axis(ONE, 2 * ONE, 2), Axis(7 * ONE, 7 * ONE, 1), Axis(0 * ONE, ONE, 2)]
    grid = Grid(axes, levels=3, tilt=10 * ONE)
    assert sorted(grid.points({})) == [(1, 7, 0), (1, 7, 1), (2, 7, 10), (2, 7, 11)]
    assert len(explore(grid, lambda x, y, z: True if z < 1 else None)) == 4
    line = explore(Grid(axes[:2], levels=3), lambda x, y: x < 1.3)
    assert sorted(x for x, _ in line) == [1, 1.25, 1.375, 1.5, 2]
