"""Fixtures for running hpcsdp as its users do."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# MPI, once started in this process, leaves variables that would confuse the processes it launches.
ENVIRONMENT = dict(os.environ)
LAUNCHER = shutil.which(
    "mpirun", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
)
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def launch(command, *, cwd, env=None, timeout=600, check=True):
    """Run to the end and capture the output. A hang fails the test and leaves no process behind."""
    command = [str(word) for word in command]
    with subprocess.Popen(
        command,
        cwd=cwd,
        env=ENVIRONMENT | OPEN_MPI | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except BaseException:
            process.terminate()  # lets mpirun end its ranks
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
            raise
    if check and process.returncode:
        pytest.fail(f"{' '.join(command)} exited with {process.returncode}:\n{out[-2000:]}\n{err[-4000:]}")
    return subprocess.CompletedProcess(command, process.returncode, out, err)


def _mpirun(ranks):
    if LAUNCHER is None:
        pytest.skip("needs mpirun: install the mpich extra")
    return [LAUNCHER, "-n", ranks]


@pytest.fixture(scope="session")
def cases():
    """The folder of reference cases, which holds sdpb/ and bootstrap/."""
    folder = os.environ.get("HPCSDP_CASES")
    if not folder:
        pytest.skip("needs the reference cases: set HPCSDP_CASES")
    assert Path(folder).is_dir(), f"HPCSDP_CASES={folder} is not a folder"
    return Path(folder).resolve()


@pytest.fixture
def mpirun(tmp_path):
    """mpirun(ranks, *arguments of python, env=, timeout=, check=True), run in tmp_path."""

    def run(ranks, *arguments, cwd=tmp_path, **options):
        return launch([*_mpirun(ranks), sys.executable, *arguments], cwd=cwd, **options)

    return run


@pytest.fixture
def hpcsdp(tmp_path):
    """hpcsdp(*arguments, ranks=None, env=, timeout=, check=True): the command, run in tmp_path."""

    def run(*arguments, ranks=None, cwd=tmp_path, **options):
        launcher = _mpirun(ranks) if ranks else []
        return launch([*launcher, sys.executable, "-m", "hpcsdp", *arguments], cwd=cwd, **options)

    return run
