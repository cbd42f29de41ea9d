"""One file written by all ranks, each at its own offsets."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from hpcsdp.parallel.comm import Comm

# An offset in the file and the bytes that go there.
Piece = tuple[int, memoryview]

# Bytes that a rank hands to one collective call; MPI counts in 32 bits, and the ranks copy as much.
_ROUND = 1 << 22


def create(path: Path, size: int, pieces: Iterable[Piece]) -> None:
    """Make a new file with room for `size` bytes, so that a full disk shows now. Not collective."""
    with open(path, "xb", buffering=0) as file:
        try:
            os.posix_fallocate(file.fileno(), 0, size)
        except (AttributeError, OSError) as error:
            if getattr(error, "errno", None) not in (None, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL):
                raise
            file.truncate(size)
        _write(file.fileno(), pieces)


def write_together(path: Path, pieces: Sequence[Piece], comm: Comm) -> None:
    """Write every rank's pieces into an existing file, and see them on the disk. Collective."""
    pieces = [
        (offset + start, data[start : start + _ROUND])
        for offset, data in sorted(pieces, key=lambda piece: piece[0])
        for start in range(0, len(data), _ROUND)
    ]
    if comm.size > 1 and _suits_mpi(path, comm):
        _write_through_mpi(path, pieces, comm)
        comm.barrier()  # another rank may still be writing for this one
    # MPI-IO may fail, and not always aloud. A plain write then mends the piece or names the cause.
    with comm.shared_errors(), open(path, "r+b", buffering=0) as file:
        os.fsync(file.fileno())
        missing = [(at, data) for at, data in pieces if os.pread(file.fileno(), len(data), at) != data]
    # In turn: NFS clients write whole pages, and would undo each other's work where two pieces meet.
    for rank in np.flatnonzero(comm.allgather(bool(missing))):
        with comm.shared_errors():
            if rank == comm.rank:
                with open(path, "r+b", buffering=0) as file:
                    _write(file.fileno(), missing)


def is_visible(path: Path) -> bool:
    """Whether a file exists that another node has just made."""
    if not path.exists():
        # NFS remembers that a name was absent until its folder is opened again.
        for folder in reversed(path.parents):
            with contextlib.suppress(OSError):
                os.close(os.open(folder, os.O_RDONLY))
    return path.exists()


def _suits_mpi(path: Path, comm: Comm) -> bool:
    # MPI-IO takes what precedes a colon for the name of a file system.
    suits = ":" not in str(path)
    # Its opening is collective, and hangs in some libraries when only some of the ranks can do it.
    with comm.shared_errors(), open(path, "r+b") as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)
        except OSError:  # ROMIO aborts the job where it gets no lock, as on Lustre with noflock
            suits = False
    return all(comm.allgather(suits))


def _write(descriptor: int, pieces: Iterable[Piece]) -> None:
    for offset, data in pieces:
        while len(data):
            written = os.pwrite(descriptor, data, offset)
            offset, data = offset + written, data[written:]
    os.fsync(descriptor)


def _write_through_mpi(path: Path, pieces: Sequence[Piece], comm: Comm) -> None:
    from mpi4py import MPI

    rounds: list[list[Piece]] = [[]]
    room = _ROUND
    for piece in pieces:
        if len(piece[1]) > room:
            rounds.append([])
            room = _ROUND
        rounds[-1].append(piece)
        room -= len(piece[1])
    count = max(comm.allgather(len(rounds)))
    hints = MPI.Info.Create({"cb_buffer_size": str(_ROUND)})
    try:
        file = MPI.File.Open(comm.mpi, str(path), MPI.MODE_WRONLY, hints)
    except MPI.Exception:
        return
    finally:
        hints.Free()
    for batch in rounds + [[]] * (count - len(rounds)):
        lengths, offsets = [len(data) for _, data in batch], [offset for offset, _ in batch]
        view = MPI.BYTE.Create_hindexed(lengths or [1], offsets or [0]).Commit()
        with contextlib.suppress(MPI.Exception):
            file.Set_view(0, MPI.BYTE, view)
            file.Write_at_all(0, np.frombuffer(b"".join(data for _, data in batch), np.uint8))
        view.Free()
    with contextlib.suppress(MPI.Exception):
        file.Close()
