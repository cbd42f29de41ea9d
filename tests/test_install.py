"""What is committed installs into a new environment, from a wheel and from git, and solves a problem there.

These tests compile the kernel twice, and need the package index.
"""

import subprocess
import sys
from pathlib import Path

import pytest
from launching import launch
from stored_outputs import assert_close, read_out

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_clean_install_solves_with_and_without_mpich(cases, tmp_path, origin):
    tools = tmp_path / "venv/bin"

    def run(*command):
        alone = {"PATH": f"{tools}:/usr/bin:/bin", "PYTHONPATH": "", "PIP_CACHE_DIR": str(tmp_path / "cache")}
        return launch(command, cwd=tmp_path, env=alone, timeout=3000).stdout

    def solve(out, *launcher):
        shown = run(*launcher, tools / "hpcsdp", "solve", cases / "sdpb/1d/input/pmp.json", "-o", out)
        stored = read_out(cases / "sdpb/1d/output/out/out.txt")["dualObjective"]
        assert_close(read_out(tmp_path / out / "out.txt")["dualObjective"], stored, out, bits=96)
        return shown

    run(sys.executable, "-m", "venv", "venv")
    # pip keeps the wheel of a commit that is named in full, so the extra costs no second build.
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
    source = f"git+{ROOT.as_uri()}@{commit}"
    if origin == "wheel":
        run("git", "clone", ROOT, "clone")
        run(tools / "pip", "wheel", "--no-deps", "./clone")
        source = next(tmp_path.glob("hpcsdp-*.whl")).as_uri()

    run(tools / "pip", "install", f"hpcsdp @ {source}")
    assert not (tools / "mpirun").exists()
    assert str(tmp_path / "venv") in run(tools / "python", "-c", "import hpcsdp; print(hpcsdp.__file__)")
    assert " 1 rank," in solve("plain")

    run(tools / "pip", "install", f"hpcsdp[mpich] @ {source}")
    assert " 2 ranks," in solve("mpich", tools / "mpirun", "-n", 2)
