"""Functions files, points files and callables: what is refused, and what is doubted."""

import json

import gmpy2
import mpmath
import pytest

from hpcsdp import FunctionMatrix, FunctionProblem, InputError, Problem, solve_outer
from hpcsdp.mp import Matrix
from hpcsdp.outer_limits.svd import singular_vectors


def function(*values, **scalars):
    return {"max_delta": "4", "chebyshev_values": list(values), **scalars}


def written(folder, *blocks):
    (folder / "f.json").write_text(json.dumps({"objective": ["0", "1"], "functions": blocks}))
    return folder / "f.json"


ONE, DOWN = function("1", "1", "1", "1"), function("-1", "-1", "-1", "-1")
GOOD = [[[ONE, DOWN]]]


@pytest.mark.parametrize(
    "block, message",
    [
        ([[[ONE]]], "has 1 functions but the objective has 2"),
        ([[[ONE, function("1", "2")]]], "function 1: it has 2 chebyshev_values"),
        ([[[ONE, DOWN | {"max_delta": "5"}]]], "function 1: max_delta is 5"),
        ([[[ONE, function("1", "x", "1", "1")]]], "number 1: 'x' is not a decimal"),
        ([[[ONE, DOWN | {"max_detla": "4"}]]], "Did you mean 'max_delta'"),
        ([[[ONE, DOWN], [ONE, DOWN]]], "not square"),
        ([[[ONE, DOWN], [ONE, ONE]], [[ONE, DOWN], [ONE, DOWN]]], "must be symmetric"),
    ],
)
def test_bad_functions(tmp_path, block, message):
    with pytest.raises(InputError, match=f"f.json: block 1: .*{message}"):
        solve_outer(written(tmp_path, GOOD, block))


@pytest.mark.parametrize(
    "points, message",
    [
        ([["1"], ["4.1"]], "block 1: the point 4.1 is outside the range"),
        ([["-1"], []], "block 0: the point -1 is outside the range"),
        ([["1"]], "there is 1 list of points, but the problem has 2 blocks"),
        ([["one"], []], "block 0: 'one' is not a decimal"),
        (["1", "2"], "must be a list"),
    ],
)
def test_bad_points(tmp_path, points, message):
    (tmp_path / "p.json").write_text(json.dumps({"points": points}))
    with pytest.raises(InputError, match=f"p.json: .*{message}"):
        solve_outer(written(tmp_path, GOOD, GOOD), points=tmp_path / "p.json")


def test_points_may_repeat_and_include_the_ends(tmp_path):
    result = solve_outer(written(tmp_path, GOOD), points=[["4", "inf", 0, "4.0"]], max_iterations=0)
    assert result.points == [[0, 4]]


def test_a_series_that_has_not_converged_is_named(tmp_path):
    jagged = function("-1", "-3", "-1", "-2")
    with pytest.warns(UserWarning, match="f.json: block 1, function 1: the Chebyshev series has not conv"):
        solve_outer(written(tmp_path, GOOD, [[[ONE, jagged]]]), max_iterations=0)


@pytest.mark.filterwarnings("error")
def test_converted_polynomials_raise_no_doubt(tmp_path):
    from hpcsdp.outer_limits.tables import save_functions

    save_functions(Problem([0, -1], [[[[[1, 0, 0, 0, 1], [0, 0, 12, 0, 1]]]]]), tmp_path / "f.json", 128)
    assert solve_outer(tmp_path / "f.json", max_iterations=0).optimum is None


def test_the_order_follows_the_function_and_the_precision(tmp_path):
    def order(function, bits):
        FunctionProblem([1], [FunctionMatrix([function], 10)]).save(tmp_path / "f.json", bits)
        return len(json.loads((tmp_path / "f.json").read_text())["functions"][0][0][0][0]["chebyshev_values"])

    assert order(lambda x: x, 64) < order(gmpy2.exp, 64) < order(gmpy2.exp, 256)


def test_faults_of_callables_are_placed():
    def problem(function):
        return FunctionProblem([0, 1], [FunctionMatrix([1, function], 2)])

    with pytest.raises(InputError, match="block 0: function 1: at x = .* raised ZeroDivisionError"):
        solve_outer(problem(lambda x: 1 // 0))
    with pytest.raises(InputError, match="block 0: function 1: at x = .* not a finite number"):
        solve_outer(problem(lambda x: gmpy2.log(x - 1)))
    with pytest.raises(InputError, match="duality_gap_reduction"):
        solve_outer(problem(gmpy2.exp), duality_gap_reduction=1)


def test_singular_values_over_sixty_orders_match_mpmath():
    with mpmath.workprec(1100):
        B = mpmath.matrix([[mpmath.mpf(2) ** (-20 * r * c) for c in range(6)] for r in range(8)])
        expected = mpmath.svd_r(B, compute_uv=False)
        sigma = singular_vectors(Matrix.from_rows((B.T * B).tolist(), 1024), -500)[1].values()
    assert expected[5] < 1e-60
    assert all(abs(float(a) / float(b) - 1) < 1e-8 for a, b in zip(sigma, expected, strict=True))
