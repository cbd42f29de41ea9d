"""Starting processes from tests, with or without mpirun."""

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


def on_ranks(ranks):
    """The words that start a command on so many ranks; none for None."""
    if not ranks:
        return []
    if LAUNCHER is None:
        pytest.skip("needs mpirun: install the mpich extra")
    return [LAUNCHER, "-n", ranks]
