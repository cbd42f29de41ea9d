"""Any problem file in, any problem file out."""

from __future__ import annotations

import os
from pathlib import Path

from hpcsdp.errors import InputError
from hpcsdp.formats.pmp_files import MODULES, load_problem
from hpcsdp.formats.streams import extension
from hpcsdp.parallel.comm import Comm
from hpcsdp.pmp import Program
from hpcsdp.pmp.program import Progress


def load(
    path: str | os.PathLike[str],
    comm: Comm | None = None,
    *,
    progress: Progress | None = None,
    max_num_poles: int | None = None,
) -> Program:
    """Open a problem: a Problem for JSON, XML, Mathematica and nsv, otherwise its sampled blocks.

    Only the objective and the shapes are kept; blocks are read when they are sampled. Collective.
    """
    if not os.fspath(path):
        raise InputError("the name of the problem file is empty")
    name, comm = Path(path), comm or Comm()
    program: Program | None = None
    with comm.shared_errors():
        if not os.path.exists(name):
            raise InputError(f"{name}: there is no such file or directory")
        if comm.is_root and (name.is_dir() or extension(name) not in (*MODULES, ".nsv")):
            program = _load_sampled(name)
            if max_num_poles is not None and max_num_poles >= 0:
                raise InputError(f"{name} is sampled already, so its poles cannot be limited")
    program = comm.bcast(program) or load_problem(name, comm, progress, max_num_poles)
    program.progress = progress
    return program


def _load_sampled(path: Path) -> Program:
    from hpcsdp.formats.sdp_directory import SdpDirectory

    return SdpDirectory(path)
