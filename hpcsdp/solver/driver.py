"""From a source of blocks to a result: sampling, the start, and the run."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

from hpcsdp.mp import round_precision
from hpcsdp.parallel.comm import Comm
from hpcsdp.pmp.sdp import Sdp, Source
from hpcsdp.solver.point import Snapshot
from hpcsdp.solver.result import Observer, Result
from hpcsdp.solver.settings import CLASSIC_PRECISION, Settings
from hpcsdp.solver.solver import Solver


def solve(
    source: Source,
    settings: Settings,
    comm: Comm,
    start: Callable[[Sdp], Snapshot | None] | None = None,
    observers: Sequence[Observer] = (),
) -> Result:
    """Collective. `start` is given the sampled problem, and returns where to go on from, if anywhere."""
    started = time.monotonic()
    bits = settings.precision if isinstance(settings.precision, int) else CLASSIC_PRECISION
    sdp = source.sdp(round_precision(bits), comm)
    solver = Solver(sdp, settings, start(sdp) if start else None)
    solver.started = started
    return solver.run(observers)
