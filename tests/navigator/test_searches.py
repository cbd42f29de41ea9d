"""The searches on formulas, whose minima and tips are known or can be checked."""

import math

import numpy as np
import pytest
from landscapes import Island, drive

from hpcsdp.navigator.boundary import EDGE, NO_ISLAND, WALL, extremize
from hpcsdp.navigator.descent import Walk, minimize
from hpcsdp.navigator.line_search import CURVATURE, DECREASE, line_search
from hpcsdp.navigator.quadratic import Quadratic
from hpcsdp.navigator.samples import Sample

TOLERANCE = 1e-6
CENTRE, SHAPE = np.array([0.4, 0.6]), np.array([[900.0, -280.0], [-280.0, 100.0]])


def ellipse(point, depth=0.1):
    offset = point - CENTRE
    return offset @ SHAPE @ offset / 2 - depth, SHAPE @ offset


def lens(point):
    """Two discs' overlap. Its tips, at (0.5, 0.5 ± 0.14), are true kinks."""
    offsets = [point - [0.02, 0.5], point - [0.98, 0.5]]
    offset = max(offsets, key=lambda offset: offset @ offset)
    return offset @ offset - 0.25, 2 * offset


def lowest(function, start, newton=False):
    return drive(function, start, lambda first: minimize(Walk(first, newton, TOLERANCE)), newton)


def farthest(function, start, direction, newton=False):
    direction = np.array(direction) / np.linalg.norm(direction)
    return drive(function, start, lambda first: extremize(Walk(first, newton, TOLERANCE), direction), newton)


def test_the_tip_of_the_model_is_the_closed_form():
    gradient, direction = np.array([3.0, -1.0]), np.array([0.6, 0.8])
    step, pull = Quadratic(Sample(CENTRE, -0.01, gradient), SHAPE).tip(direction)
    inverse = np.linalg.inv(SHAPE)
    expected = math.sqrt((gradient @ inverse @ gradient + 0.02) / (direction @ inverse @ direction))
    assert pull == pytest.approx(expected)
    assert step == pytest.approx(inverse @ (expected * direction - gradient))


@pytest.mark.parametrize("seed", range(20))
def test_steps_in_the_cube_meet_the_conditions_of_a_constrained_minimum(seed):
    random = np.random.default_rng(seed)
    root, point, gradient = random.normal(size=(4, 4)), random.uniform(0, 1, 4), 3 * random.normal(size=4)
    hessian = root @ root.T + 0.01 * np.eye(4)
    step = Quadratic(Sample(point, 0.0, gradient), hessian).lowest()
    end = point + step
    assert np.clip(end - (gradient + hessian @ step), 0, 1) == pytest.approx(end, abs=1e-10)


@pytest.mark.parametrize("scale", [1e-3, 0.3, 1.0, 1.9])
def test_the_line_search_meets_the_strong_wolfe_conditions(scale):
    start = np.array([0.5, 0.6])
    step = scale * (CENTRE - start)
    outcome, samples = drive(ellipse, start, lambda first: line_search(first, step))
    first, last = samples[0], outcome.sample
    assert last.value <= first.value + DECREASE * first.gradient @ (last.point - start)
    assert abs(last.gradient @ step) <= CURVATURE * abs(first.gradient @ step)


@pytest.mark.parametrize("newton", [False, True])
def test_the_minimum_of_an_ellipse(newton):
    ending, samples = lowest(ellipse, [0.9, 0.1], newton)
    assert ending.converged and len(samples) <= 15
    assert ending.sample.point == pytest.approx(CENTRE, abs=TOLERANCE)


def test_a_minimum_outside_the_cube_ends_on_its_wall():
    ending, samples = lowest(lambda point: ellipse(point - [0, 0.6]), [0.1, 0.2])
    assert ending.converged
    assert ending.sample.point == pytest.approx([0.4 - 0.2 * 280 / 900, 1], abs=TOLERANCE)
    assert all(((0 <= sample.point) & (sample.point <= 1)).all() for sample in samples)


@pytest.mark.parametrize("size, softness", [(2, 0.05), (2, 0.001), (3, 0.02)])
@pytest.mark.parametrize("seed", range(3))
def test_all_starts_and_both_methods_find_one_minimum_of_a_bent_valley(seed, size, softness):
    island, starts = Island(seed, size, softness), np.random.default_rng(seed).uniform(0, 1, (3, size))
    runs = [lowest(island, start, newton) for start, newton in zip(starts, (False, False, True), strict=True)]
    assert all(ending.converged and len(samples) < 100 for ending, samples in runs)
    assert np.ptp([ending.sample.point for ending, _ in runs], axis=0).max() < 10 * TOLERANCE


@pytest.mark.parametrize("newton", [False, True])
@pytest.mark.parametrize("direction", [(1, 0), (-1, 0), (0, 1), (0, -1), (1, -2)])
def test_the_tips_of_an_ellipse_from_outside(direction, newton):
    ending, _ = farthest(ellipse, [0.9, 0.1], direction, newton)
    unit = np.array(direction) / np.linalg.norm(direction)
    tip = unit @ CENTRE + math.sqrt(0.2 * unit @ np.linalg.solve(SHAPE, unit))
    assert (ending.converged, ending.reason) == (True, EDGE)
    assert 0 < tip - unit @ ending.sample.point < 2 * TOLERANCE


@pytest.mark.parametrize("newton", [False, True])
@pytest.mark.parametrize("start", [(0.5, 0.5), (0.49, 0.4), (0.1, 0.9)])
def test_a_tip_that_is_a_true_kink_ends_the_search(start, newton):
    ending, samples = farthest(lens, start, (0.05, 1), newton)
    assert ending.converged and ending.sample.value < 0 and len(samples) < 100
    assert ending.sample.point == pytest.approx([0.5, 0.64], abs=10 * TOLERANCE)


@pytest.mark.parametrize("softness", [0.02, 0.001])
@pytest.mark.parametrize("seed", range(4))
def test_nothing_is_allowed_just_beyond_a_sharp_tip(seed, softness):
    island, axis, sign = Island(seed, 2, softness), seed % 2, (-1) ** (seed // 2)
    ending, samples = farthest(island, island.centre, sign * np.eye(2)[axis])
    assert ending.converged and ending.sample.value < 0 and len(samples) < 60
    across = np.geomspace(1e-8, 0.3, 200)
    for shift in [*across, *-across]:
        assert island(ending.sample.point + np.roll([sign * 3 * TOLERANCE, shift], axis))[0] > 0


def test_a_start_on_the_shore_is_not_taken_for_the_tip():
    start = CENTRE + [math.sqrt(0.2 / 900) * (1 - 1e-6), 0]
    ending, _ = drive(ellipse, start, lambda first: extremize(Walk(first, False, 1e-3), np.array([0.0, 1.0])))
    assert 0 < CENTRE[1] + math.sqrt(0.2 * np.linalg.inv(SHAPE)[1, 1]) - ending.sample.point[1] < 2e-3


def test_a_step_back_from_beyond_the_edge_is_not_lengthened():
    """On a concave function f − λx falls without end as x does."""
    ending, samples = farthest(lambda x: (math.log(x[0] + 0.5) / 2, 1 / (2 * x + 1)), [0.9], [1])
    assert ending.converged and 0 < 0.5 - ending.sample.point[0] < 2 * TOLERANCE and len(samples) < 10


def test_no_edge_is_claimed_where_there_is_no_island():
    ending, _ = farthest(lambda point: ellipse(point, -0.1), [0.9, 0.1], (1, 0))
    assert (ending.converged, ending.reason) == (False, NO_ISLAND)


def test_an_island_that_leaves_the_cube_says_so():
    ending, _ = farthest(lambda point: ellipse(point, 2), CENTRE, (0, 1))
    assert (ending.reason, ending.sample.point[1]) == (WALL, 1)


def test_a_value_that_is_lower_than_its_error_admits_is_solved_again():
    start, step = np.array([0.401, 0.6]), np.array([-1e-4, 0])
    value, gradient = ellipse(start)
    misleading = Sample(start, value - 1e-3, gradient, 1e-4)
    outcome, samples = drive(ellipse, start, lambda first: line_search(misleading, step))
    assert outcome.sample.value == value and len(samples) == 3


def test_failed_solves_make_the_search_back_off():
    def fragile(point):
        return (math.inf, np.zeros(2)) if point[0] < 0.39 else ellipse(point)

    ending, samples = lowest(fragile, [0.45, 0.3])
    assert any(not sample.is_finite for sample in samples)
    assert ending.converged and ending.sample.point == pytest.approx(CENTRE, abs=TOLERANCE)


def test_the_rim_of_a_region_of_failures_is_not_taken_for_a_minimum():
    ending, samples = lowest(lambda x: (math.inf, np.zeros(2)) if x[1] > 0.5 else ellipse(x), [0.45, 0.3])
    assert not ending.converged and len(samples) < 150


def test_a_search_among_nothing_but_failures_gives_up():
    start = np.array([0.9, 0.1])
    ending, samples = lowest(lambda x: ellipse(x) if (x == start).all() else (math.inf, np.zeros(2)), start)
    assert not ending.converged and ending.sample is samples[0] and len(samples) < 20


def test_the_edge_is_found_from_where_there_is_no_finite_value():
    def steep(point):
        return (2 - 1 / (point[0] - 0.2), (point - 0.2) ** -2) if point[0] > 0.2 else (-math.inf, np.zeros(1))

    ending, _ = farthest(steep, [0.01], [1])
    assert ending.converged and 0 < 0.7 - ending.sample.point[0] < 2 * TOLERANCE
