"""How much memory this process uses, and how much its node allows."""

from __future__ import annotations

import contextlib
import ctypes
import os
import resource
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    with contextlib.suppress(OSError, IndexError):
        # Linux's rusage also counts what the parent had before exec.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def keep_freed_memory() -> None:
    """Have glibc reuse an iteration's buffers, since fresh pages cost about 5% of its time.

    This holds for the whole process, so it is for the command and not for a library call.
    """
    trim_threshold, mmap_threshold = -1, -3
    with contextlib.suppress(OSError, AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(trim_threshold, 256 << 20)
        mallopt(mmap_threshold, 32 << 20)


def node_memory(env: Mapping[str, str] = os.environ) -> int:
    """The bytes that the job may use on this node: the least of the RAM, its cgroups' limits and SLURM's."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_cgroup_limits()]
    node, cpu, cpus = (
        env.get(f"SLURM_{name}", "") for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if node.isdecimal():
        limits.append(int(node) << 20)
    elif cpu.isdecimal() and cpus.isdecimal():
        limits.append(int(cpu) * int(cpus) << 20)
    return min(limit for limit in limits if limit > 0)


def _cgroup_limits() -> Iterator[int]:
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        root, name = ("/sys/fs/cgroup", "memory.limit_in_bytes" if controllers else "memory.max")
        for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                yield int(Path(root, controllers, folder, name).read_text())


def shown(size: float) -> str:
    """Bytes for a reader."""
    return f"{size / 2**20:.0f} MiB" if size < 2**30 else f"{size / 2**30:.1f} GiB"
