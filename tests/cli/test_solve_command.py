"""`hpcsdp solve` and `hpcsdp info` as a user meets them."""

import json
import re
import shutil
from pathlib import Path

import mpmath
import pytest
from stored_outputs import assert_close, read_json, read_out

from hpcsdp import __version__, examples
from hpcsdp.cli.main import COMMANDS

EXAMPLES = Path(examples.__file__).parent
FEW = ["--method=classic", "--precision=128", "--maxIterations=3"]
with mpmath.workdps(50):
    QUARTIC = 12 * (1 + mpmath.sqrt(145)) / (73 + mpmath.sqrt(145))
    OPTIMUM, V = str(QUARTIC + mpmath.sqrt(8)), str(mpmath.sqrt(8))


@pytest.fixture
def toy(tmp_path):
    shutil.copyfile(EXAMPLES / "two_blocks.json", tmp_path / "toy.json")
    return "toy.json"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_one_message(run, *fragments):
    assert run.returncode == 1 and "Traceback" not in run.stderr
    assert run.stderr.count("hpcsdp: error:") == 1, run.stderr
    assert all(fragment in run.stderr for fragment in fragments), run.stderr


def test_the_example_on_more_ranks_than_blocks(hpcsdp, toy, tmp_path):
    run = hpcsdp("solve", toy, "--writeSolution", "x,y,z,X,Y", ranks=3)
    out = tmp_path / "toy.json_out"
    found = read_out(out / "out.txt")
    assert found["terminateReason"] == "found primal-dual optimal solution"
    assert_close(found["dualObjective"], OPTIMUM, "the optimum", bits=96)
    z = (out / "z.txt").read_text().split()
    assert z[:3] == ["3", "1", "1"] and z[3:] == (out / "y.txt").read_text().split()[2:]
    assert_close(z[4], V, "v", bits=90)
    # The blocks are 1×1 of degree 4 and 2×2 of degree 2.
    heads = {path.name: path.read_text().split("\n")[0] for path in out.glob("[xXY]_*.txt")}
    sizes = {f"{name}_matrix_{i}.txt": f"{n} {n}" for name in "XY" for i, n in enumerate([3, 2, 4, 2])}
    assert heads == {"x_0.txt": "5 1", "x_1.txt": "9 1", **sizes}
    assert [len(block) for block in read_json(out / "c_minus_By/c_minus_By.json")["c_minus_By"]] == [5, 9]
    rows = re.findall(r"^(\d+) +\d+ \d+\.", run.stdout, re.MULTILINE)
    assert [int(row) for row in rows] == [row["iteration"] for row in read_json(out / "iterations.json")]
    assert re.match(
        rf"Solved after {len(rows)} iterations .*: the optimum is {OPTIMUM[:25]}", run.stdout.splitlines()[-1]
    )


def test_the_table_has_sdpbs_layout(hpcsdp):
    lines = hpcsdp("solve", EXAMPLES / "quartic.json", "-o", "out", *FEW).stdout.splitlines()
    at = next(i for i, line in enumerate(lines) if line.split()[:1] == ["time"])
    assert lines[at].split() == "time mu P-obj D-obj gap P-err p-err D-err P-step D-step beta".split()
    assert set(lines[at + 1]) == {"-"}
    assert re.fullmatch(
        r"1 {5}[ \d]{8} 1\.0e\+40  \+0\.00 {7}\+0\.00 {7}0\.00 {7}\+1\.00e\+20 .* 0\.300", lines[at + 2]
    )
    assert lines[at + 5].startswith("-----maxIterations exceeded-----")
    assert lines[-1].startswith("No answer after 3 iterations")


@pytest.mark.parametrize(("constant", "verdict"), [("1", "excluded"), ("-3", "allowed")])
def test_a_zero_objective_ends_with_a_verdict(hpcsdp, tmp_path, constant, verdict):
    """Some y has constant + y + x² ≥ 0 and 1 − y + x² ≥ 0 just if the constant is at least −1."""
    blocks = [{"polynomials": [[[[c, "0", "1"], [y]]]]} for c, y in [(constant, "1"), ("1", "-1")]]
    problem = {"objective": ["0", "0"], "PositiveMatrixWithPrefactorArray": blocks}
    (tmp_path / "a.json").write_text(json.dumps(problem))
    assert f"Verdict: {verdict}," in hpcsdp("solve", "a.json").stdout.splitlines()[-1]
    assert json.loads(hpcsdp("solve", "a.json", "--json").stdout)["verdict"] == verdict


def test_settings_written_back_repeat_the_run(hpcsdp, toy, tmp_path):
    (tmp_path / "run.yaml").write_text(
        "precision: 192\nstep-length-reduction: 0.60000000000000000000000001\n"
    )
    (tmp_path / "params").write_text(
        "precision = 64\nmaxIterations = 4\nmethod = classic\nwriteSolution = y\n"
    )
    hpcsdp("solve", toy, "-o", "a", "--config", "run.yaml", "-p", "params", "--dualErrorThreshold=1.0e-200")
    written = (tmp_path / "a/settings.yaml").read_text()
    for line in "precision: 192", "dualErrorThreshold: 1.0e-200", "dualityGapThreshold: 1e-30":
        assert line in written.splitlines()
    (tmp_path / "run.yaml").unlink()
    (tmp_path / "params").unlink()
    hpcsdp("solve", "--config", "a/settings.yaml", "-o", "b")
    assert (tmp_path / "b/y.txt").read_text() == (tmp_path / "a/y.txt").read_text()
    assert (tmp_path / "b/settings.yaml").read_text() == written.replace("outDir: a", "outDir: b")
    assert len(read_json(tmp_path / "b/iterations.json")) == 4 and not (tmp_path / "b/x_0.txt").exists()


def test_a_second_run_loses_nothing_of_the_first(hpcsdp, toy, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    (out / "settings.yaml").write_text("# mine\n")
    hpcsdp("solve", toy, "-o", out, *FEW)
    first = contents(out)
    run = hpcsdp("solve", toy, "-o", out, *FEW, "--writeSolution=x,y", "--json")
    assert json.loads(run.stdout)["dualObjective"] == read_out(out / "out.txt")["dualObjective"]
    assert "earlier run, not of this one: z.txt." in run.stderr
    assert (out / "settings.yaml").read_text() == "# mine\n" and (out / "settings.used.yaml").is_file()
    for old, new in [
        ("out.txt", "out.txt.previous"),
        ("iterations.json", "iterations.0.json"),
        ("c_minus_By/c_minus_By.json", "c_minus_By.0/c_minus_By.json"),
    ]:
        assert (out / new).read_bytes() == first[out / old] != (out / old).read_bytes()


def test_a_fault_that_one_rank_meets_ends_all_and_spares_the_old_output(hpcsdp, toy, tmp_path):
    assert hpcsdp("solve", toy, "-o", "out", *FEW, "--verbosity=none").stdout == ""
    before = {path: data for path, data in contents(tmp_path / "out").items() if "ck" not in path.parts}
    (tmp_path / toy).write_text((tmp_path / toy).read_text().replace('"12", "0"', '"12..5", "0"'))
    run = hpcsdp("solve", toy, "-o", "out", *FEW, ranks=2, check=False, timeout=60)
    assert_one_message(run, "toy.json", "block 0", "12..5")
    assert before.items() <= contents(tmp_path / "out").items()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve"], "INPUT is missing"),
        (["solve", "absent.json"], "absent.json"),
        (["solve", "toy.json", "--precison=64"], "Did you mean --precision?"),
        (["solve", "toy.json", "--writeSolution=w"], "expected letters from x, y, z, X and Y"),
        (["solve", "toy.json", "-o", "toy.json"], "toy.json"),
        (["solve", "toy.json", "--precision=100000000"], "outside the range"),
        (["slove", "toy.json"], "Did you mean solve?"),
        (["toy.json"], "hpcsdp solve toy.json"),
    ],
)
def test_a_bad_command_line_leaves_no_trace(hpcsdp, toy, tmp_path, words, message):
    assert_one_message(hpcsdp(*words, check=False), message)
    assert [path.name for path in tmp_path.iterdir()] == [toy]


def test_a_bad_flag_is_told_once_under_mpirun(hpcsdp, toy):
    assert_one_message(hpcsdp("solve", toy, "--nonsense", ranks=2, check=False, timeout=60), "--nonsense")


def test_help_needs_no_numerical_library(hpcsdp):
    for words in [["--help"], *([command, "--help"] for command in COMMANDS)]:
        run = hpcsdp(*words, env={"PYTHONPROFILEIMPORTTIME": "1"})
        assert run.stdout.startswith("usage: ") and "hpcsdp.cli" in run.stderr
        assert not re.search(r"\| +(numpy|gmpy2|mpi4py|h5py)$", run.stderr, re.MULTILINE), words


def test_info(hpcsdp):
    facts = json.loads(hpcsdp("info", "--json", ranks=2, env={"HPCSDP_KERNEL": "portable"}).stdout)
    assert (facts["version"], facts["kernel"], facts["ranks"]) == (__version__, "portable", 2)
    assert "MPI" in facts["mpi"] and facts["blas"]
    assert_one_message(hpcsdp("info", env={"HPCSDP_KERNEL": "quantum"}, check=False), "HPCSDP_KERNEL=quantum")
