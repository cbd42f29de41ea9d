"""`hpcsdp verify` and --verify, on our solutions and on SDPB's."""

import json
import shutil
from fractions import Fraction

import pytest
from launching import launch
from running import EXAMPLE

from hpcsdp.cli.main import main

INPUTS = {
    "1d": ("sdpb/1d/input/pmp.json", "1.8402657631320492466880401717305542"),
    "1d-constraints": ("sdpb/1d-constraints/input/pmp.xml", "0.60124215069138448465408596551483019"),
    "singlet-ct": ("sdpb/singlet-ct/input/pmp.nsv", "-0.28388466632834991310779120004343725"),
    "ising3d-cT-L15": ("bootstrap/ising3d-cT-L15.xml.xz", "-18.25566677292889963339640753505779272928"),
    "ising3d-mixed-L11-excluded": ("bootstrap/ising3d-mixed-L11-excluded.xml.xz", "0"),
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The command in this process: its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main([str(word) for word in words]), *capsys.readouterr())


def assert_bound(facts, name):
    """Just below SDPB's primal objective, which is above the optimum."""
    assert facts["proved"] and facts["excluded"] == name.endswith("excluded")
    assert 0 <= Fraction(INPUTS[name][1]) - Fraction(facts["bound"]) < Fraction(1, 10**28)


@pytest.mark.parametrize("name", ["1d", "1d-constraints", "singlet-ct"])
def test_the_stored_solutions_of_sdpb(run, cases, name):
    solution = cases / "sdpb" / name / "output/out"
    status, out, _ = run("verify", cases / INPUTS[name][0], "--solution", solution, "--json")
    assert status == 0
    assert_bound(json.loads(out), name)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name[0] != "1")) for name in INPUTS]
)
def test_our_solutions(run, cases, name):
    status, out, _ = run("solve", cases / INPUTS[name][0], "-o", "out", "-c", "", "--verify", "--json")
    facts = json.loads(out)["verification"]
    assert status == 0
    assert_bound(facts, name)
    assert json.loads(run("verify", cases / INPUTS[name][0], "out", "--json")[1]) == facts


def test_a_solution_of_sdpb_1(run, cases, tmp_path):
    sdpb = shutil.which("sdpb", path="/usr/bin")
    if sdpb is None:
        pytest.skip("needs Debian's sdpb")
    shutil.copyfile(cases / INPUTS["1d-constraints"][0], tmp_path / "a.xml")
    launch([sdpb, "-s", "a.xml", "--maxThreads=1", "--noFinalCheckpoint"], cwd=tmp_path)
    status, out, _ = run("verify", "a.xml", "--solution", "a.out")
    assert status == 0 and "at least 0.60124215069138448465408596551" in out


def test_the_functional_of_an_allowed_point_fails(run, cases):
    folder = cases / "sdpb/singlet-allowed"
    status, out, _ = run("verify", folder / "input/pmp.nsv", folder / "output/out")
    assert status == 2 and "has a negative eigenvalue at x = " in out and "excluded" not in out


def test_ranks_agree_on_a_proof_a_failure_and_an_error(hpcsdp, run, tmp_path):
    for y, status in ("-0.1 1", 0), ("-0.1 9", 2), ("-0.1", 1):
        (tmp_path / "y.txt").write_text(f"{len(y.split())} 1\n{y}\n")
        alone, shared = (
            run("verify", EXAMPLE, "y.txt"),
            hpcsdp("verify", EXAMPLE, "y.txt", ranks=3, check=False),
        )
        assert alone[0] == shared.returncode == status
        assert alone[1] == shared.stdout and alone[2] in shared.stderr
        assert ("block 1 has a negative" in shared.stdout) == (status == 2)


def test_a_run_cut_short_is_not_proved(run):
    flags = "--method=classic", "--maxIterations=1", "--verify", "--verbosity=0"
    (problem := json.loads(EXAMPLE.read_text()))["normalization"] = ["-1", "0", "0"]
    with open("a.json", "w") as file:
        json.dump(problem, file)
    status, out, _ = run("solve", "a.json", *flags)
    assert status == 2 and out.startswith("Not proved")
    assert run("verify", "a.json")[0] == 2


def test_a_sampled_problem_is_refused_before_the_solve(run, tmp_path):
    assert run("convert", EXAMPLE, "-o", "sdp")[0] == 0
    status, _, err = run("solve", "sdp", "--verify")
    assert status == 1 and "lost its polynomials" in err and not (tmp_path / "sdp_out").exists()


@pytest.mark.parametrize("gap, status, words", [("3", 0, "Proved: "), ("1.1", 3, "without a functional")])
def test_check(run, gap, status, words):
    result = run("check", "scalar", "--lambda=3", "--at", f"0.52,{gap}", "--verify")
    assert result[0] == status and words in result[1].splitlines()[-1]


def test_outer_limits(run):
    status, out, _ = run("outer-limits", EXAMPLE, "-o", "a.json", "--dualityGapThreshold=1e-6", "--verify")
    assert status == 0 and out.splitlines()[-1].startswith("Proved: ")
    assert run("verify", EXAMPLE, "a.json")[1].splitlines() == out.splitlines()[-1:]
