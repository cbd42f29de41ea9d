"""What a user can choose about Outer Limits, what it tells along the way, and what it ends with."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hpcsdp.errors import InputError
from hpcsdp.mp import Real
from hpcsdp.pmp.numbers import scalar
from hpcsdp.solver import Observer, Settings, TerminateReason

if TYPE_CHECKING:
    from hpcsdp.outer_limits.rounds import Rounds

OWN_SETTINGS = ("duality_gap_reduction", "mesh_threshold", "use_svd")


@dataclass(frozen=True, kw_only=True)
class OuterSettings(Settings):
    """The solver's settings, and those of the rounds around it."""

    method: str = "classic"
    duality_gap_reduction: Any = "1024"
    mesh_threshold: Any = "0.001"
    use_svd: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if scalar(self.duality_gap_reduction, 64, "duality_gap_reduction") <= 1:
            raise InputError(f"duality_gap_reduction: {self.duality_gap_reduction} must be above 1")
        for name in "mesh_threshold", "duality_gap_threshold":
            if scalar(getattr(self, name), 64, name) <= 0:
                raise InputError(f"{name}: {getattr(self, name)} must be positive")


@dataclass(frozen=True)
class OuterResult:
    """The same on every rank. `objective` is objective·z, and `points` are each block's finite points.

    Only if `positive` does z satisfy every constraint; otherwise it is just the last iterate.
    """

    reason: TerminateReason
    objective: Real
    z: list[Real]
    positive: bool
    duality_gap: Real
    points: list[list[Real]]
    rounds: int
    iterations: int
    precision: int

    @property
    def optimum(self) -> Real | None:
        """The largest value of objective·z, or None if the run did not end at an optimum."""
        return self.objective if self.reason is TerminateReason.OPTIMAL else None

    @property
    def is_answer(self) -> bool:
        """Whether the run settled what it was asked, rather than met a limit or a signal."""
        return self.positive or self.reason in (TerminateReason.INFEASIBLE, TerminateReason.PRIMAL_FEASIBLE)


class Watcher(Observer):
    """Sees the steps of every round's solver, and the rounds themselves. Every rank calls every hook."""

    def on_round(self, rounds: Rounds) -> None:
        """The points have changed, and were dealt out anew."""

    def on_threshold(self, rounds: Rounds) -> None:
        """The solver sets out for the present threshold."""

    def on_search(self, rounds: Rounds, new: list[list[Real]]) -> None:
        """The solver has got there, and the search has found these points of each block."""

    def on_warning(self, text: str) -> None:
        """A doubt about the result."""

    def on_end(self, rounds: Rounds, result: OuterResult) -> None:
        """The last call."""
