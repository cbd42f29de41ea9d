"""Groups of ranks that take tasks as they come free.

The root hands out tasks and hears of results. It works too, and answers whenever its own task calls `serve`.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from hpcsdp.parallel.comm import Comm

Task = TypeVar("Task")
Answer = TypeVar("Answer")
_TAG = 7301
_PAUSE = 2e-3


class Groups(Generic[Task, Answer]):
    """Consecutive ranks in groups of `size`; any left over join the last. `comm` is this rank's group."""

    def __init__(self, world: Comm, size: int) -> None:
        self.count = max(1, world.size // size)
        self.index = min(world.rank // size, self.count - 1)
        self.comm = world.split(self.index)
        # Messages on a communicator of their own cannot be taken for those of a solve.
        self._world = world.split(0)
        self._busy = 0

    def run(
        self,
        choose: Callable[[int], Task | None],
        work: Callable[[Task], Answer],
        record: Callable[[Task, Answer], None],
    ) -> None:
        """Collective. The root calls `choose(a group's first rank)` until it gives None, and `record`."""
        self._choose, self._record, self._busy = choose, record, self.count - 1
        report = None
        while (task := self.comm.bcast(self._next(report) if self.comm.is_root else None)) is not None:
            report = task, work(task)
        while self._world.is_root and self._busy:
            time.sleep(_PAUSE)
            self.serve()
        self._world.barrier()

    def serve(self) -> None:
        """On the root, answer the groups that wait; elsewhere, nothing."""
        while self._world.is_root and self._busy and (message := self._world.mpi.improbe(tag=_TAG)):
            leader, report = message.recv()
            task = self._answer(leader, report)
            self._busy -= task is None
            self._world.mpi.send(task, leader, _TAG)

    def _answer(self, leader: int, report: tuple[Task, Answer] | None) -> Task | None:
        if report is not None:
            self._record(*report)
        return self._choose(leader)

    def _next(self, report: tuple[Task, Answer] | None) -> Any:
        if self._world.is_root:
            task = self._answer(0, report)
            self.serve()
            return task
        self._world.wait(self._world.mpi.isend((self._world.rank, report), 0, _TAG))
        while not (message := self._world.mpi.improbe(0, _TAG)):
            time.sleep(_PAUSE)
        return message.recv()
