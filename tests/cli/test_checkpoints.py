"""Stopping, resuming and hot starts, as a user meets them."""

import json
import os
import random
import re
import shutil
import signal
import time

import h5py
import pytest
from launching import LAUNCHER
from running import EXAMPLE, SHORT, Run, is_alive, wait_until

from hpcsdp.cli.main import main

OPTIMUM = "4.6686928878"
CLASSIC = ("--method=classic", "--precision=448", *SHORT)
needs_mpi = pytest.mark.skipif(LAUNCHER is None, reason="needs mpirun")


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    """solve(*flags, problem=) in this process; returns all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*flags, problem=EXAMPLE, status=0):
        found = main(["solve", str(problem), *map(str, flags)])
        text = "".join(capsys.readouterr())
        assert found == status, text
        return text

    return run


def header(folder):
    with h5py.File(folder / "checkpoint.h5") as file:
        return json.loads(file["header"][()])


def variant(folder, change):
    problem = json.loads(EXAMPLE.read_text())
    change(problem)
    (folder / "variant.json").write_text(json.dumps(problem))
    return folder / "variant.json"


def nudge(problem):
    problem["objective"][-1] = "1." + "0" * 39 + "1"


def drop_block(problem):
    problem["PositiveMatrixWithPrefactorArray"].pop()


def raise_degree(problem):
    problem["PositiveMatrixWithPrefactorArray"][0]["polynomials"][0][0][0] += ["0", "1"]


def same_y(tmp_path, first, second):
    return (tmp_path / first / "y.txt").read_bytes() == (tmp_path / second / "y.txt").read_bytes()


@pytest.mark.parametrize("method", [CLASSIC, ()])
def test_stopped_on_two_ranks_and_resumed_on_three(solve, hpcsdp, tmp_path, method):
    solve("-o", "whole", *method)
    hpcsdp("solve", EXAMPLE, "-o", "parts", "--maxIterations=7", *method, ranks=2)
    assert "Resuming from" in hpcsdp("solve", EXAMPLE, "-o", "parts", *method, ranks=3).stdout
    assert same_y(tmp_path, "whole", "parts")
    assert header(tmp_path / "parts/ck")["iteration"] == header(tmp_path / "whole/ck")["iteration"] > 7


@pytest.mark.parametrize("method", ["classic", "adaptive"])
@pytest.mark.parametrize(("first", "then"), [(448, 768), (768, 448)])
def test_a_checkpoint_resumes_at_another_precision(solve, tmp_path, method, first, then):
    solve("-o", "out", *SHORT, "--method", method, "--precision", first, "--maxIterations=7")
    assert f"iteration 7 at {first} bits" in solve(
        "-o", "out", *SHORT, "--method", method, "--precision", then
    )
    assert f"dualObjective   = {OPTIMUM}" in (tmp_path / "out/out.txt").read_text()
    saved = header(tmp_path / "out/ck")
    steps = len(json.loads((tmp_path / "out/iterations.json").read_text()))
    assert (saved["precision"], saved["iteration"]) == (then, 7 + steps)


@pytest.mark.parametrize("precision", [448, 768])
@pytest.mark.parametrize(
    "place", [("-o", "a"), ("-o", "b", "-i", "a/ck"), ("-o", "b", "-i", "a/ck/checkpoint.h5")]
)
def test_a_nearby_problem_is_an_announced_hot_start(solve, tmp_path, place, precision):
    solve("-o", "a", *CLASSIC, "--maxIterations=5")
    flags = ("--method=classic", "--precision", precision, "--maxIterations=2")
    assert "Hot start from" in solve(*place, *flags, problem=variant(tmp_path, nudge))
    assert header(tmp_path / place[1] / "ck")["iteration"] == 2


def test_the_outcome_of_another_problem_does_not_carry_over(solve, tmp_path):
    flags = ("-o", "out", *CLASSIC, "--detectDualFeasibleJump", "--detectPrimalFeasibleJump")
    assert "jump detected" in solve(*flags)
    assert "jump detected" in solve(*flags, "--maxIterations=0")
    assert "jump detected" not in solve(*flags, "--maxIterations=0", problem=variant(tmp_path, nudge))


def test_the_same_command_resumes_even_with_an_initial_directory(solve, tmp_path):
    solve("-o", "a", *CLASSIC, "--maxIterations=5")
    problem, flags = variant(tmp_path, nudge), ("-o", "b", *CLASSIC, "--maxIterations=2")
    solve(*flags, problem=problem)
    assert "Hot start from a/ck" in solve(*flags, "-i", "a/ck", problem=problem)
    assert "Resuming from b/ck" in solve(*flags, "-i", "a/ck", problem=problem)
    assert header(tmp_path / "b/ck")["iteration"] == 4


def test_text_files_carry_a_run_on(solve, hpcsdp, tmp_path):
    solve("-o", "whole", *CLASSIC, "--maxIterations=9")
    solve("-o", "a", *CLASSIC, "--maxIterations=5", "--writeSolution=x,y,X,Y")
    done = hpcsdp("solve", EXAMPLE, "-o", "b", "-i", "a", *CLASSIC, "--maxIterations=4", ranks=3)
    assert "Hot start from the text solution in a" in done.stdout
    whole, parts = ((tmp_path / name / "y.txt").read_text().split() for name in ("whole", "b"))
    assert [number[:60] for number in whole] == [number[:60] for number in parts]


@pytest.mark.parametrize(
    ("change", "start", "message"),
    [
        (drop_block, ("-o", "a"), "the number of blocks is 2 there and 1 here"),
        (raise_degree, ("-o", "b", "-i", "a/ck"), "sample points of block 0 is 5 there and 7 here"),
        (drop_block, ("-o", "b", "-i", "a"), "is 2 there and 1 here"),
        (raise_degree, ("-o", "b", "-i", "a"), "x_0.txt: the matrix is 5×1, but the problem needs 7×1"),
        (nudge, ("-o", "b", "-i", "a"), "X_matrix_0.txt is missing"),
        (nudge, ("-o", "b", "-i", "nowhere"), "neither a checkpoint.h5 nor text solution files in nowhere"),
        (nudge, ("-o", "b", "-c", "a/y.txt"), "cannot write checkpoints in a/y.txt"),
    ],
)
def test_a_start_that_cannot_be_used_is_an_error(solve, tmp_path, change, start, message):
    solve("-o", "a", *CLASSIC, "--maxIterations=1")
    before = (tmp_path / "a/ck/checkpoint.h5").read_bytes()
    assert message in solve(*start, *CLASSIC, problem=variant(tmp_path, change), status=1)
    assert (tmp_path / "a/ck/checkpoint.h5").read_bytes() == before


def test_damage_falls_back_and_then_stops_all_ranks(solve, hpcsdp, tmp_path):
    def flip(name):
        with h5py.File(tmp_path / "out/ck" / name) as file:
            offset = file["Y/numbers"].id.get_offset() + file["Y/numbers"].nbytes - 20
        data = bytearray((tmp_path / "out/ck" / name).read_bytes())
        data[offset] ^= 1
        (tmp_path / "out/ck" / name).write_bytes(data)

    solve("-o", "out", *CLASSIC, "--maxIterations=3", "--checkpointInterval=0")
    flags = ("solve", EXAMPLE, "-o", "out", *CLASSIC, "--maxIterations=0", "--noFinalCheckpoint")
    flip("checkpoint.h5")
    done = hpcsdp(*flags, ranks=2)
    assert "block 3 of Y fails its checksum" in done.stderr and "after iteration 2" in done.stdout
    flip("checkpoint.previous.h5")
    done = hpcsdp(*flags, ranks=2, check=False)
    assert done.returncode and done.stderr.count("No sound checkpoint is left") == 1


@pytest.mark.parametrize(
    ("number", "target"),
    [
        (signal.SIGTERM, "serial"),
        (signal.SIGINT, "serial"),
        pytest.param(signal.SIGUSR1, "one rank", marks=needs_mpi),
        pytest.param(signal.SIGTERM, "launcher", marks=needs_mpi),
        pytest.param(signal.SIGINT, "launcher", marks=needs_mpi),
    ],
)
def test_a_signal_saves_writes_and_fails(solve, tmp_path, number, target):
    launcher = () if target == "serial" else (LAUNCHER, "-n", 2)
    with Run(
        tmp_path, "solve", EXAMPLE, "-o", "out", *CLASSIC, "--noFinalCheckpoint", launcher=launcher
    ) as run:
        run.await_row(2)
        os.kill(run.ranks()[-1] if target == "one rank" else run.process.pid, number)
        assert run.process.wait(60) != 0, run.text
    assert "SIGTERM signal received" in (tmp_path / "out/out.txt").read_text()
    solve("-o", "whole", *CLASSIC, "--maxIterations", header(tmp_path / "out/ck")["iteration"])
    assert same_y(tmp_path, "whole", "out") and "Traceback" not in run.text


@pytest.mark.slow
@pytest.mark.parametrize("launcher", [LAUNCHER, shutil.which("mpirun.openmpi")], ids=["MPICH", "Open MPI"])
def test_either_mpirun_passes_sigusr1_on(tmp_path, launcher):
    launcher = (launcher or pytest.skip("needs that mpirun"), "-n", 2)
    with Run(tmp_path, "solve", EXAMPLE, "-o", "out", *CLASSIC, launcher=launcher, pause=2) as run:
        run.await_row(2)
        os.kill(run.process.pid, signal.SIGUSR1)
        assert run.process.wait(60) == 15, run.text
    assert header(tmp_path / "out/ck")["iteration"] >= 2


def test_max_runtime_does_not_begin_a_step_that_would_overrun(tmp_path):
    # After one step of 3 s a second might take 4.5 s, which does not fit however fast the start was.
    with Run(tmp_path, "solve", EXAMPLE, "-o", "out", *CLASSIC, "--maxRuntime=7", pause=3) as run:
        assert run.process.wait(60) == 0
    assert "maxRuntime exceeded" in run.text and header(tmp_path / "out/ck")["iteration"] <= 1


@needs_mpi
def test_a_second_job_is_refused_and_a_killed_rank_ends_the_first(solve, tmp_path):
    flags = ("-o", "out", *CLASSIC, "--checkpointInterval=0")
    with Run(tmp_path, "solve", EXAMPLE, *flags, launcher=(LAUNCHER, "-n", 2), pause=1) as run:
        run.await_row(2)
        assert "is in use" in solve(*flags, status=1)
        ranks = run.ranks()
        os.kill(ranks[-1], signal.SIGKILL)
        assert run.process.wait(60) != 0
        wait_until(lambda: not any(map(is_alive, ranks)), 30)
    assert "Resuming from" in solve(*flags, "--maxIterations=1")


@pytest.mark.slow
@needs_mpi
@pytest.mark.parametrize("method", [CLASSIC, ()])
def test_fifty_kills_while_saving_change_nothing(solve, tmp_path, method):
    """With no pause, most of a run's time goes into saving, so that is where most kills fall."""
    flags = (*method, "--checkpointInterval=0")
    solve("-o", "whole", *method)
    rng, kills, torn, rounds = random.Random(4), 0, 0, 0
    while kills < 50:
        rounds += 1
        out, reached = tmp_path / f"out{rounds}", 0
        while True:
            launcher = rng.choice([(), (LAUNCHER, "-n", 2), (LAUNCHER, "-n", 3)])
            with Run(tmp_path, "solve", EXAMPLE, "-o", out, *flags, launcher=launcher, pause=0) as run:
                wait_until(lambda run=run: "\n2   " in run.text or run.process.poll() is not None)
                time.sleep(rng.uniform(0, 0.1))
            assert "warning" not in run.text and run.process.returncode in (0, -9, 9), run.text
            resumed = re.search(r"after iteration (\d+)", run.text)
            assert (int(resumed[1]) if resumed else 0) == reached
            if run.process.returncode == 0:
                break
            kills, torn = kills + 1, torn + any((out / "ck").glob("*.partial"))
            reached = header(out / "ck")["iteration"]
        assert same_y(tmp_path, "whole", out)
    print(f"{kills} kills in {rounds} solves, {torn} of them in the middle of a save")
    assert torn
