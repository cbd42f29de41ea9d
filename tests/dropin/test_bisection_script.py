"""A shell script written for SDPB gets the same verdicts from the linked programs as from SDPB 1.0."""

import os
import sys
from pathlib import Path

import pytest
from launching import launch, on_ranks
from stored_outputs import read_out

REAL = Path("/usr/bin/sdpb")


@pytest.mark.slow
@pytest.mark.skipif(not REAL.exists(), reason="needs Debian's sdpb")
def test_the_same_sequence_of_verdicts(linked_folder, tmp_path):
    tools = os.pathsep.join(
        [str(Path(on_ranks(2)[0]).parent), str(Path(sys.executable).parent), os.environ["PATH"]]
    )
    script = [Path(__file__).with_name("bisect_gap.sh"), linked_folder / "sdpb", 1.2, 1.8, 10]
    truncation = ["--lambda=5", "--kappa=8", "--spins=0-14"]
    lines = launch(
        [*script, *truncation], cwd=tmp_path, env={"PATH": tools}, timeout=1800
    ).stdout.splitlines()
    print(*lines, sep="\n")
    steps = [line.split(" ", 2) for line in lines]
    assert len(steps) == 10 and {verdict for _, verdict, _ in steps} == {"allowed", "excluded"}
    flags = (
        "--precision=660 --findPrimalFeasible --findDualFeasible --noFinalCheckpoint --maxThreads=1".split()
    )
    for gap, _, reason in steps:
        launch([REAL, "-s", f"gap-{gap}.xml", *flags], cwd=tmp_path)
        assert read_out(tmp_path / f"gap-{gap}.out")["terminateReason"] == reason, gap
