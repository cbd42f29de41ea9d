"""The public Python interface, against closed forms."""

from fractions import Fraction
from pathlib import Path

import gmpy2
import mpmath
import pytest
from stored_outputs import read_out

import hpcsdp
from hpcsdp import examples

TWO_BLOCKS = Path(examples.__file__).parent / "two_blocks.json"
with gmpy2.context(precision=300):
    QUARTIC = 12 * (1 + gmpy2.sqrt(145)) / (73 + gmpy2.sqrt(145))
with mpmath.workprec(300), gmpy2.context(precision=300):
    TWELFTHS = [Fraction(1, 12), "0.08" + "3" * 80, mpmath.mpf(1) / 12, gmpy2.mpfr(1) / 12]


def quartic(twelfth=TWELFTHS[0]):
    """The example of SDPB's manual."""
    return hpcsdp.Problem([0, -1], [[[[[1, 0, 0, 0, 1], [0, 0, 1, 0, twelfth]]]]], normalization=[1, 0])


@pytest.fixture(scope="module")
def solved():
    return hpcsdp.solve(quartic())


def test_the_solution_solves_the_problem(solved):
    assert solved.reason is hpcsdp.TerminateReason.OPTIMAL
    assert abs(solved.optimum - QUARTIC) < 1e-29
    assert solved.z == [1, solved.y[0]] and solved.y[0] + solved.optimum == 0
    assert [len(block) for block in solved.x()] == [5] and min(solved.c_minus_By()[0]) > 0
    assert [len(block) for block in solved.X()] == [len(block) for block in solved.Y()] == [3, 2]
    with gmpy2.context(precision=solved.precision):
        blocks = zip(solved.X(), solved.Y(), strict=True)
        trace = sum(X[i][j] * Y[j][i] for X, Y in blocks for i in range(len(X)) for j in range(len(X)))
    assert trace == pytest.approx(float(solved.primal_objective - solved.dual_objective), rel=1e-3, abs=0)


@pytest.mark.parametrize("twelfth", TWELFTHS[1:], ids=["str", "mpmath", "gmpy2"])
def test_no_kind_of_number_passes_through_a_double(twelfth, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert abs(hpcsdp.solve(quartic(twelfth), duality_gap_threshold="1e-25").optimum - QUARTIC) < 1e-24
    assert (gmpy2.get_context().precision, mpmath.mp.prec) == (53, 53)
    assert capsys.readouterr() == ("", "") and not list(tmp_path.iterdir())


def test_stepping_is_solving(capsys):
    settings = {"method": "classic", "precision": 192, "max_iterations": 6}
    reports = []
    whole = hpcsdp.solve(TWO_BLOCKS, callback=reports.append, verbose=True, **settings)
    assert whole.optimum is None and "-----maxIterations exceeded" in capsys.readouterr().out
    solver = hpcsdp.Solver(hpcsdp.load(TWO_BLOCKS), **settings)
    first = solver.step()
    assert solver.reason() is None
    assert [report.mu for report in (first, *solver)] == [report.mu for report in reports]
    assert solver.solution().z == whole.z and solver.solution().iterations == 6


def test_hot_starts_and_checkpoints_go_on_where_a_run_ended(tmp_path):
    settings = {"method": "classic", "precision": 192}
    expected = hpcsdp.solve(quartic(), max_iterations=8, **settings).y
    half = hpcsdp.solve(quartic(), max_iterations=4, checkpoint_dir=tmp_path / "ck", **settings)
    half.save(tmp_path / "out", "x,y,X,Y")
    assert read_out(tmp_path / "out/out.txt")["terminateReason"] == "maxIterations exceeded"
    for way in {"start": half}, {"start": tmp_path / "out"}, {"checkpoint_dir": tmp_path / "ck"}:
        rest = hpcsdp.solve(quartic(), max_iterations=4, **way, **settings)
        assert abs(rest.y[0] - expected[0]) < 1e-40 * abs(expected[0]), way


def test_mistakes_are_named(solved):
    with pytest.raises(hpcsdp.InputError, match="Did you mean duality_gap_threshold"):
        hpcsdp.solve(quartic(), dualityGapThreshold="1e-10")
    with pytest.raises(hpcsdp.InputError, match="other blocks"):
        hpcsdp.solve(TWO_BLOCKS, start=solved)
    with pytest.raises(hpcsdp.InputError, match="must be a Problem or a path"):
        hpcsdp.solve([1, 2])
    with pytest.raises(hpcsdp.InputError, match="absent.json"):
        hpcsdp.load("absent.json")


def test_all_ranks_and_sub_communicators_get_the_same_numbers(mpirun, tmp_path):
    script = f"""
from mpi4py import MPI
import hpcsdp
def numbers(comm):
    solution = hpcsdp.solve({str(TWO_BLOCKS)!r}, comm=comm, precision=192, max_iterations=5)
    return solution.z, solution.x(), solution.X(), solution.Y(), solution.c_minus_By()
rank = MPI.COMM_WORLD.rank
assert numbers(None) == numbers(MPI.COMM_WORLD.Split(rank // 2)) == numbers(MPI.COMM_SELF)
open(f"agreed{{rank}}", "w").close()
"""
    mpirun(3, "-c", script, timeout=120)
    assert len(list(tmp_path.glob("agreed*"))) == 3


def test_every_public_name_exists():
    assert all(getattr(hpcsdp, name).__doc__ for name in hpcsdp.__all__)
    for package in hpcsdp.cft, hpcsdp.extremal:
        assert all(getattr(package, name).__doc__ for name in package.__all__)


def test_every_public_name_is_in_the_manual():
    page = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    assert not [name for name in hpcsdp.__all__ if name not in page]
