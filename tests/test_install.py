"""What is committed installs into a new environment and solves a problem there.

These tests compile the kernel twice, and need the package index. HPCSDP_TEST_PYTHON picks another Python.
"""

import functools
import os
import subprocess
import sys
from pathlib import Path

import pytest
from launching import launch
from stored_outputs import assert_close, read_out

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
PYTHON = os.environ.get("HPCSDP_TEST_PYTHON", sys.executable)


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    """pip keeps here the wheel of a commit that is named in full, so all installs share one build."""
    return tmp_path_factory.mktemp("cache")


@pytest.mark.parametrize("origin", ["git", "wheel"])
def test_a_clean_install_solves_with_and_without_mpich(cases, cache, tmp_path, origin):
    tools = tmp_path / "venv/bin"

    def run(*command):
        alone = {"PATH": f"{tools}:/usr/bin:/bin", "PYTHONPATH": "", "PIP_CACHE_DIR": str(cache)}
        return launch(command, cwd=tmp_path, env=alone, timeout=3000).stdout

    def solve(out, *launcher):
        shown = run(*launcher, tools / "hpcsdp", "solve", cases / "sdpb/1d/input/pmp.json", "-o", out)
        stored = read_out(cases / "sdpb/1d/output/out/out.txt")["dualObjective"]
        assert_close(read_out(tmp_path / out / "out.txt")["dualObjective"], stored, out, bits=96)
        return shown

    run(PYTHON, "-m", "venv", "venv")
    source = f"git+{ROOT.as_uri()}@{commit()}#egg=hpcsdp"
    if origin == "wheel":
        run(tools / "pip", "wheel", "--no-deps", source)
        source = next(tmp_path.glob("hpcsdp-*.whl"))

    run(tools / "pip", "install", "--no-compile", source)
    assert not (tools / "mpirun").exists()
    assert str(tmp_path / "venv") in run(tools / "python", "-c", "import hpcsdp; print(hpcsdp.__file__)")
    assert " 1 rank," in solve("plain")

    run(tools / "pip", "install", "hpcsdp[mpich]")  # the extra of what is installed
    assert " 2 ranks," in solve("mpich", tools / "mpirun", "-n", 2)


def test_make_sets_up_a_fresh_clone(tmp_path):
    launch(["git", "clone", ROOT, "."], cwd=tmp_path)

    def make(*words):
        alone = {"PATH": "/usr/bin:/bin", "PYTHONPATH": "", "MAKEFLAGS": ""}
        return launch(["make", f"PYTHON={PYTHON}", *words], cwd=tmp_path, env=alone, timeout=3000).stdout

    shown = make("demo")
    assert "mpirun -n 2" in shown and "The point is excluded" in shown
    assert " passed" in make("test", "ARGS=tests/parallel")
    assert not launch(["git", "status", "--porcelain"], cwd=tmp_path).stdout


@functools.cache
def commit():
    return subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
