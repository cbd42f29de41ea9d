"""Time and memory together, and the rank count to ask for."""

from __future__ import annotations

from dataclasses import dataclass

from hpcsdp.planning.memory import idle_bytes, working_bytes
from hpcsdp.planning.rates import measure
from hpcsdp.planning.timing import Network, stage_seconds
from hpcsdp.planning.workload import Assignment, Workload

EFFICIENT = 0.7
# Counts that fill common nodes.
_CANDIDATES = sorted(factor << shift for factor in (1, 3) for shift in range(12))


@dataclass(frozen=True)
class Forecast:
    ranks: int
    seconds: float  # of an iteration
    efficiency: float  # one rank's time over the time of all ranks together
    memory_per_rank: int  # bytes at the peak, on the rank that needs most
    memory_in_all: int
    memory_idle: int  # the part of each rank's that does not depend on the problem
    stages: dict[str, float]


class Planner:
    """Making one measures this machine's rates, which takes seconds."""

    def __init__(self, workload: Workload, network: Network) -> None:
        self.workload, self.network, self.rates = workload, network, measure(workload)
        self._serial = sum(stage_seconds(workload, Assignment(workload, 1), self.rates, network).values())

    def forecast(self, ranks: int) -> Forecast:
        work = Assignment(self.workload, ranks)
        stages = stage_seconds(self.workload, work, self.rates, self.network)
        seconds, idle = sum(stages.values()), idle_bytes(ranks)
        memory = idle + working_bytes(self.workload, work)
        efficiency = self._serial / (ranks * seconds)
        return Forecast(ranks, seconds, efficiency, int(memory.max()), int(memory.sum()), idle, stages)

    def recommended_ranks(self) -> int:
        efficient = []
        for ranks in _CANDIDATES:
            forecast = self.forecast(ranks)
            if forecast.efficiency >= EFFICIENT:
                efficient.append(forecast)
            elif forecast.efficiency < EFFICIENT / 2:
                break
        return min(efficient, key=lambda forecast: forecast.seconds).ranks
