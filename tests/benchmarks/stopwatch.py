"""Runs a solver as a process, and times the rows of its table as they appear."""

import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass

ROW = re.compile(r" *\d+ +[\d:]+ +\d+\.")
HEADER = re.compile(r" *time +mu ")
REASON = re.compile(r"-----([^-].*?)-{3,}$")


@dataclass
class Run:
    wall: float  # the whole process, in seconds
    ready: float | None  # until the table's header: start-up, reading and sampling
    rows: list[float]
    peak: float  # resident MiB of the largest process
    reason: str | None
    output: str

    @property
    def per_iteration(self):
        """The mean time between rows. The first iteration is left out: its matrices are diagonal."""
        return (self.rows[-1] - self.rows[0]) / (len(self.rows) - 1)

    def value(self, name):
        return re.findall(rf"^{name} *= *(\S+)", self.output, re.MULTILINE)[-1]


def timed(command, cores, env=None):
    """Run a command to its end on these cores, where the system can pin it."""
    command = [str(word) for word in command]
    pinnable = hasattr(os, "sched_setaffinity")
    if pinnable:  # the child inherits this thread's affinity
        before = os.sched_getaffinity(0)
        os.sched_setaffinity(0, cores)
    start = time.perf_counter()
    process = subprocess.Popen(
        command,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if pinnable:
        os.sched_setaffinity(0, before)
    lines = [(time.perf_counter() - start, line) for line in process.stdout]
    _, status, usage = os.wait4(process.pid, 0)
    wall = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    output = "".join(line for _, line in lines)
    if process.returncode:
        sys.exit(f"{' '.join(command)} exited with {process.returncode}:\n{output[-2000:]}")
    return Run(
        wall=wall,
        ready=next((at for at, line in lines if HEADER.match(line)), None),
        rows=[at for at, line in lines if ROW.match(line)],
        peak=usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
        reason=next((found[1] for _, line in lines if (found := REASON.match(line))), None),
        output=output,
    )
