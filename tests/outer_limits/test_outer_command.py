"""`hpcsdp outer-limits`: SDPB's cases, ranks, checkpoints, signals and files."""

import json
import os
import re
import signal
from fractions import Fraction
from pathlib import Path

import pytest
from launching import on_ranks
from running import EXAMPLE, Run, wait_until

from hpcsdp.cli.main import main

OUTER = (
    "--precision 128 --dualityGapThreshold 1e-10 --primalErrorThreshold 1e-10 --dualErrorThreshold 1e-10 "
    "--initialMatrixScalePrimal 1e1 --initialMatrixScaleDual 1e1 --maxIterations 1000 --verbosity 1"
).split()
STORED = [
    ("functions_orig.json", "points.json", "out_orig.json"),
    ("toy/toy_functions.json", "toy/toy_functions_points.json", "toy/toy_functions_out_orig.json"),
]
SHORT = EXAMPLE, "-o", "out.json", "--dualityGapThreshold=1e-8"
OPTIMUM = Fraction("1.8402657631320492466880401717") + Fraction("2.8284271247461900976033774484")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words):
    return main(["outer-limits", *map(str, words)])


def output(name="out.json"):
    return json.loads(Path(name).read_text())


def stored_case(cases, case):
    functions, points, expected = (cases / "sdpb/outer_limits" / name for name in case)
    return ["--functions", functions, "--points", points, "-o", "out.json", "-c", "", *OUTER], output(
        expected
    )


@pytest.mark.parametrize("case", STORED)
def test_the_stored_cases(cases, case, capsys):
    words, expected = stored_case(cases, case)
    assert run(*words) == 0
    ours = output()
    for a, b in zip([ours["optimal"], *ours["y"]], [expected["optimal"], *expected["y"]], strict=True):
        assert abs(Fraction(a) - Fraction(b)) < 1e-10
    paths = "functions", "points", "out", "checkpointDir", "initialCheckpointDir", "maxSharedMemory"
    assert all(
        ours["options"][key] == value for key, value in expected["options"].items() if key not in paths
    )
    text = capsys.readouterr().out
    for start in "num_constraints: 4", "Threshold: 1.1", "weight: [1, ", "optimal: ", "new_points: ":
        assert f"\n{start}" in text


@pytest.mark.parametrize("ranks", [2, pytest.param(6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", [STORED[0], pytest.param(STORED[1], marks=pytest.mark.slow)])
def test_the_output_is_the_same_on_any_ranks(hpcsdp, cases, case, ranks):
    words, _ = stored_case(cases, case)
    run(*words)
    alone = Path("out.json").read_bytes()
    Path("out.json").unlink()
    hpcsdp("outer-limits", *words, ranks=ranks)
    assert Path("out.json").read_bytes() == alone


def test_converted_functions_match_the_stored_ones(cases):
    pmp = cases / "sdpb/1d-old-sampling/input/pmp.json"
    assert main(["convert", str(pmp), "--to", "functions", "-o", "f.json", "--precision", "128"]) == 0
    ours, theirs = output("f.json"), output(cases / "sdpb/outer_limits/functions_orig.json")

    def compare(a, b):
        if isinstance(b, str):
            assert abs(Fraction(a) - Fraction(b)) <= abs(Fraction(b)) / 2**100
        else:
            assert len(a) >= len(b) if isinstance(b, dict) else len(a) == len(b)
            for key in b if isinstance(b, dict) else range(len(b)):
                compare(a[key], b[key])

    compare(ours, theirs)


@pytest.mark.slow
def test_the_damped_toy_through_a_functions_file(cases):
    folder = cases / "sdpb/outer_limits/toy"
    assert main(["convert", str(folder / "toy_damped.json"), "--to=functions", "-o", "f.json"]) == 0
    assert run("f.json", "--points", folder / "toy_damped_points.json", *OUTER) == 0
    assert abs(float(output("f_out.json")["optimal"]) - 1.840265763132049) < 1e-10


@pytest.mark.slow
def test_singlet_ct_on_two_ranks(hpcsdp, cases):
    flags = "--precision=128", "--dualityGapThreshold=1e-11", "--verify"
    hpcsdp("outer-limits", cases / "sdpb/singlet-ct/input/pmp.nsv", "-o", "out.json", *flags, ranks=2)
    assert abs(float(output()["optimal"]) + 0.28388466632834991) < 1e-11


def test_the_points_of_one_block_are_shared_among_the_ranks(hpcsdp):
    quartic = EXAMPLE.with_name("quartic.json")
    text = hpcsdp("outer-limits", quartic, "-o", "out.json", "--dualityGapThreshold=1e-5", ranks=3).stdout
    rounds = re.findall(r"num_constraints: (\d+)\nconstraints per rank: ([\d ]+) \((\d+) away", text)
    assert len(rounds) > 1
    for total, listed, away in rounds:
        counts = [int(count) for count in listed.split()]
        assert len(counts) == 3 and sum(counts) == int(total)
        assert max(counts) <= 1.2 * int(total) / 3 and int(away) >= int(total) - max(counts) > 0


@pytest.mark.slow
@pytest.mark.parametrize("number, first, second", [(signal.SIGKILL, 2, 3), (signal.SIGTERM, 3, 1)])
def test_a_stopped_run_resumes_on_other_ranks(hpcsdp, tmp_path, number, first, second):
    words = "outer-limits", *SHORT[:3], "--dualityGapThreshold=1e-15"
    with Run(tmp_path, *words, launcher=on_ranks(first)) as job:
        wait_until(lambda: "Threshold: 1.024" in job.text)
        os.kill(job.ranks()[-1], number)
        assert job.process.wait(60) != 0
    assert Path("out.json").exists() == (number == signal.SIGTERM)
    text = hpcsdp(*words, ranks=second).stdout
    assert "Loading checkpoint" in text and "Threshold: 1.1\n" not in text
    assert abs(Fraction(output()["optimal"]) - OPTIMUM) < 1e-14


def test_a_limit_leaves_no_optimum_and_the_next_run_goes_on(capsys):
    assert run(*SHORT, "--maxIterations=12", "--dualityGapReduction=1e5") == 1
    assert output()["terminateReason"] == "maxIterations exceeded" and not {"optimal", "y"} & set(output())
    capsys.readouterr()
    assert run(*SHORT) == 0
    assert "Loading checkpoint" in capsys.readouterr().out
    assert abs(Fraction(output()["optimal"]) - OPTIMUM) < 1e-7

    other = json.loads(EXAMPLE.read_text()) | {"objective": ["0", "-12", "0"]}
    Path("other.json").write_text(json.dumps(other))
    assert run("other.json", *SHORT[1:]) == 0
    assert "of another problem" in capsys.readouterr().out
    assert abs(float(output()["optimal"]) - 1.840265763132049) < 1e-7


def test_an_infeasible_problem_is_an_answer_with_no_functional(capsys):
    blocks = [{"polynomials": [[[["-1"], [sign]]]]} for sign in ("1", "-1")]
    Path("a.json").write_text(
        json.dumps({"objective": ["0", "1"], "PositiveMatrixWithPrefactorArray": blocks})
    )
    assert run("a.json") == 0 and "problem is infeasible" in capsys.readouterr().out
    assert set(output("a_out.json")) == {"terminateReason", "options"}
    assert run("a.json", "--verify") == 3


def test_the_plot_has_a_panel_for_each_search_and_block(capsys):
    assert run(*SHORT[:3], "--dualityGapThreshold=1e-2", "--plot", "rounds.svg") == 0
    searches = capsys.readouterr().out.count("weight: ")
    assert len(re.findall(r'<g id="axes_\d+"', Path("rounds.svg").read_text())) == 2 * searches


def test_another_file_is_not_overwritten(capsys):
    Path("out.json").write_text("notes")
    assert run(*SHORT) == 1 and "not an output of Outer Limits" in capsys.readouterr().err
    assert Path("out.json").read_text() == "notes"


def test_a_bad_point_ends_every_rank(hpcsdp):
    Path("p.json").write_text('{"points": [[], ["-2"]]}')
    result = hpcsdp("outer-limits", *SHORT, "--points", "p.json", ranks=2, check=False, timeout=120)
    assert result.returncode == 1 and result.stderr.count("outside the range") == 1
    assert "Traceback" not in result.stderr
