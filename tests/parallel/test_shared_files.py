"""One file from all ranks, and messages and offsets beyond what 32 bits can count."""

import random
import shutil
import sys

import pytest
from launching import LAUNCHER, launch

FAR = 2**32 + 5
SHARED_WRITE = f"""
import errno, fcntl, os, sys
from pathlib import Path
from hpcsdp.parallel import files, world

def no_locks(*arguments):
    raise OSError(errno.ENOSYS, "no locks")

comm = world()
files._ROUND = 1000
if sys.argv[1] == "MPI-IO alone":
    files._write = lambda descriptor, pieces: os._exit(3)
elif sys.argv[1] == "MPI-IO fails in silence":
    files._write_through_mpi = lambda *arguments: None
else:
    files._write_through_mpi = lambda *arguments: os._exit(3)
    fcntl.lockf = no_locks if comm.rank == 1 else fcntl.lockf
data = Path("data").read_bytes()
cuts = [0, 10, 10, 2500, 2600, 9000, len(data)]
pieces = [({FAR} + a, memoryview(data[a:b])) for a, b in zip(cuts, cuts[1:])]
files.write_together(Path("copy"), pieces[comm.rank :: 2] if comm.rank < 2 else [], comm)
"""
LONG_MESSAGE = """
import numpy as np
from hpcsdp.parallel import world

comm, size = world(), 2**31 + 3
array = np.zeros(size, np.uint8)
marks = [0, 2**30, 2**31 - 1, 2**31, size - 1]
array[marks] = 1 + comm.rank
assert comm.bcast(array, root=1)[marks].tolist() == [2] * 5
received = comm.exchange({0: array} if comm.rank else {})
assert comm.rank or received.pop(1)[marks].tolist() == [2] * 5
comm.reduce(array)
assert array[marks].tolist() == [3] * 5 and np.count_nonzero(array) == 5
"""


@pytest.mark.parametrize("way", ["MPI-IO alone", "MPI-IO fails in silence", "a node has no locks"])
def test_ranks_with_unequal_shares_write_one_file(tmp_path, mpirun, way):
    data = random.Random(2).randbytes(12345)
    (tmp_path / "data").write_bytes(data)
    with (tmp_path / "copy").open("w+b") as file:
        file.truncate(FAR + len(data))  # sparse
        mpirun(3, "-c", SHARED_WRITE, way)
        file.seek(FAR)
        assert file.read() == data
    (tmp_path / "copy").unlink()


@pytest.mark.slow
def test_a_message_of_more_than_two_gibibytes(tmp_path):
    """Needs 12 GiB. Open MPI 4 has only 32-bit counts, so it is the one to try."""
    command = [shutil.which("mpirun.openmpi") or LAUNCHER, "-n", 2, sys.executable, "-c", LONG_MESSAGE]
    launch(command, cwd=tmp_path)
