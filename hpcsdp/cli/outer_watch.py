"""Stops Outer Limits when a signal or the time limit asks."""

from __future__ import annotations

from hpcsdp.outer_limits.result import Watcher
from hpcsdp.outer_limits.rounds import Rounds
from hpcsdp.parallel import Comm
from hpcsdp.parallel.signals import Deadline, Signals
from hpcsdp.solver import Solver, TerminateReason


class OuterWatch(Watcher):
    """`signals` must be entered by the caller, who also writes the output under its protection."""

    def __init__(self, seconds: float | None, comm: Comm) -> None:
        self._deadline = None if seconds is None else Deadline(seconds, comm)
        self.signals = Signals(comm)
        self.signals.has_work_to_lose = False

    def on_round(self, rounds: Rounds) -> None:
        self.signals.has_work_to_lose = True

    def interrupt(self, solver: Solver) -> TerminateReason | None:
        if self.signals.received():
            return TerminateReason.SIGNAL
        return TerminateReason.MAX_RUNTIME if self._deadline and self._deadline.near() else None
