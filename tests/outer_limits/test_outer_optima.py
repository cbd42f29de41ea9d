"""What Outer Limits finds, against closed forms and against the polynomial solver."""

import json
import math
from fractions import Fraction

import gmpy2
import mpmath
import pytest
from planted_problems import planted

import hpcsdp
from hpcsdp import FunctionMatrix, FunctionProblem, Problem, TerminateReason, solve_outer
from hpcsdp.cli.main import main


def scalar(*polynomials):
    return [[list(polynomials)]]


def distance(first, second):
    return abs(gmpy2.mpq(first) - gmpy2.mpq(second))


QUARTIC = scalar([1, 0, 0, 0, 1], [0, 0, 12, 0, 1])
TOY = Problem([0, -12], [QUARTIC])
with gmpy2.context(precision=300):
    TOY_OPTIMUM, E = 12 * (1 + gmpy2.sqrt(145)) / (73 + gmpy2.sqrt(145)), gmpy2.exp(1)
COARSE = {"duality_gap_threshold": "1e-8"}


def test_the_toy_with_no_points():
    result = solve_outer(TOY, precision=256)
    assert distance(result.optimum, TOY_OPTIMUM) < 1e-29 and result.precision == 256
    assert min(abs(x - 1.04249678572) for x in result.points[0]) < 1e-10
    assert hpcsdp.verify(TOY, result)


@pytest.mark.parametrize("through_file", [False, True])
def test_the_tangent_of_the_exponential(tmp_path, through_file):
    problem = FunctionProblem([0, 1], [FunctionMatrix([mpmath.exp, lambda x: -x], max_delta=5)])
    if through_file:  # written as the manual describes it, by other means than ours
        with mpmath.workdps(50):
            nodes = [2.5 * (1 - mpmath.cospi(mpmath.mpf(2 * k + 1) / 80)) for k in range(40)]
            lists = [str(mpmath.exp(x)) for x in nodes], [str(-x) for x in nodes]
        functions = [
            {"max_delta": "5", "epsilon_value": limit, "infinity_value": limit, "chebyshev_values": values}
            for limit, values in zip("10", lists, strict=True)
        ]
        content = {"objective": ["0", "1"], "normalization": ["1", "0"], "functions": [[[functions]]]}
        (problem := tmp_path / "exp.json").write_text(json.dumps(content))
    assert distance(solve_outer(problem, duality_gap_threshold="1e-21").optimum, E) < 1e-20


@pytest.mark.slow
def test_a_3_by_3_block_agrees_with_solve():
    zero = [0]
    block = [
        [[[2, 0, 1], [0, -1], zero], [[0, 1], zero, [1]], [zero, [0, 1], zero]],
        [None, [[3, 1, 2], zero, [0, -1]], [[1], zero, [0, 1]]],
        [None, None, [[2, 0, 1], [-1], zero]],
    ]
    problem = Problem([0, 2, 1], [block])
    result = solve_outer(problem, duality_gap_threshold="1e-20")
    assert distance(result.optimum, hpcsdp.solve(problem).optimum) < 1e-19
    assert hpcsdp.verify(problem, result)


@pytest.mark.slow
def test_1d_constraints_agrees_with_solve(cases):
    path = cases / "sdpb/1d-constraints/input/pmp.xml"
    assert distance(solve_outer(path).optimum, hpcsdp.solve(path).optimum) < 1e-29


@pytest.mark.slow
def test_a_matrix_of_callables():
    """cosh x ≥ y·x, from the off-diagonal entry."""
    diagonal, corner = [gmpy2.cosh, 0], [0, lambda x: x]
    problem = FunctionProblem([0, 1], [FunctionMatrix([[diagonal, corner], [None, diagonal]], 3)])
    touch = mpmath.findroot(lambda x: x * mpmath.tanh(x) - 1, 1.2)
    assert abs(solve_outer(problem, **COARSE).optimum - math.sinh(touch)) < 2e-8


@pytest.mark.parametrize(
    "problem, optimum",
    [
        (Problem([0, 1], [scalar([1, 0, "1e-60"], [0, "-1e-30"])]), 2),  # touches at x = 1e30
        (Problem([0, 1], [scalar([2, 1, 1], [0, 0, -1])]), 1),  # at infinity
        (Problem([0, 1], [scalar([0, 1, 1, 1], [0, -1])]), 1),  # in the slope at 0
        (Problem([0, -12, -24], [scalar(*QUARTIC[0][0], [0, 0, 24, 0, 2])]), TOY_OPTIMUM),  # dependent
        (Problem([1, 1], [scalar([1, 0, 1], [0, 1]), scalar([0], [1]), scalar([0], [0])], [1, 3]), 1),
        (Problem([3], [scalar([1, 0, 1])]), 3),
        (Problem([3, 0], [scalar([0], [0])]), 3),
    ],
)
def test_awkward_problems(problem, optimum):
    assert abs(solve_outer(problem, **COARSE).optimum - optimum) < 4e-8


def test_a_dip_that_no_mesh_sees_is_found():
    """(10x − 13)² − y·1e-24 is negative on a width of 1e-13, and a threshold of 10 halves no cell."""
    blocks = [scalar([1], [-1]), scalar([169, -260, 100], ["-1e-24"])]
    assert abs(solve_outer(Problem([0, 1], blocks), mesh_threshold=10, **COARSE).optimum) < 1e-8


@pytest.mark.parametrize(
    "options", [{"use_svd": False}, {"method": "adaptive"}, {"duality_gap_reduction": 7}]
)
def test_other_settings_reach_the_same_optimum(options):
    assert abs(solve_outer(TOY, **COARSE, **options).optimum - TOY_OPTIMUM) < 2e-8


def test_too_few_points_are_made_up_for(capsys):
    """The last two functions are dependent too, which must not pass for an unbounded objective."""
    problem = Problem([0, 1, 0, 0], [scalar([1, 0, 0, 0, 1], [0, 0, -1], [0, 1, 0, -1], [0, -1, 0, 1])])
    assert abs(solve_outer(problem, points=[[]], verbose=True, **COARSE).optimum - 2) < 4e-8
    assert "too few" in capsys.readouterr().out


@pytest.mark.parametrize(
    "objective, blocks, reason",
    [
        ([0, 1], [scalar([-1], [1]), scalar([-1], [-1])], "INFEASIBLE"),
        ([0, 1], [scalar([1 - Fraction(1, 10**20), -2, 1], [0]), scalar([1], [-1])], "INFEASIBLE"),
        ([0, 1], [scalar([1, "-1e-30"], [0]), scalar([1], [-1])], "INFEASIBLE"),
        ([0, 1], [scalar([1], [1, -2, 1])], "UNBOUNDED"),
        ([0, 1, 1], [scalar([1, 1], [-1], [0])], "UNBOUNDED"),
        ([0, 0], [QUARTIC, scalar(["-1.8402657631320492466880"], [-12])], "DUAL_FEASIBLE"),
        ([0, 0], [QUARTIC, scalar(["-1.8402657631320492466881"], [-12])], "INFEASIBLE"),
    ],
)
def test_problems_without_an_optimum(objective, blocks, reason):
    result = solve_outer(Problem(objective, blocks))
    assert result.reason is TerminateReason[reason] and result.optimum is None
    assert result.positive == (reason != "INFEASIBLE")


REASONS = {"optimum": "OPTIMAL", "unbounded": "UNBOUNDED", "excluded": "DUAL_FEASIBLE"}


@pytest.mark.parametrize(
    "seed", [1, 2, 10, 19, 20, *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 10))]
)
def test_random_problems_with_a_planted_answer(seed):
    plant = planted(seed)
    result = solve_outer(plant.problem(), **COARSE)
    assert result.reason.name == REASONS.get(plant.kind, "INFEASIBLE")
    assert not result.positive or hpcsdp.verify(plant.problem(), result)
    assert plant.optimum is None or distance(result.optimum, plant.optimum) < 1e-8 * max(
        1, abs(plant.optimum)
    )


@pytest.mark.slow
def test_an_allowed_point_of_the_bootstrap_is_infeasible(tmp_path):
    """Classic steps jam here, and the blocks have coefficients that are 0 but for rounding."""
    assert main(["generate", "scalar", "--lambda=11", "--at=0.518,1.41", "-o", str(tmp_path / "a.json")]) == 0
    result = solve_outer(tmp_path / "a.json", max_iterations=100)
    assert result.reason is TerminateReason.INFEASIBLE and result.precision == 256


def test_infeasibility_at_one_point_alone_never_passes_for_a_functional():
    """y·(3x − 4)² ≥ 1 can be met on any points but 4/3."""
    with pytest.raises(hpcsdp.NumericalError, match="may be infeasible"):
        solve_outer(Problem([0, 0], [scalar([-1], [16, -24, 9])]), precision=128)


def test_a_problem_with_no_interior_is_solved_with_a_warning():
    blocks = [scalar([-1], [3]), scalar([1], [-3])]
    with pytest.warns(UserWarning, match="only to within the solver's dual error"):
        assert abs(solve_outer(Problem([0, 3], blocks), **COARSE).optimum - 1) < 1e-8


@pytest.mark.slow
def test_functions_in_doubles_cannot_reach_a_finer_gap():
    problem = FunctionProblem([0, 1], [FunctionMatrix([math.exp, lambda x: -x], 2)])
    with pytest.warns(UserWarning, match="errors in the functions' values"):
        assert abs(solve_outer(problem, duality_gap_threshold="1e-17").optimum - E) < 1e-13
