"""The outcome of a refinement: its last solve, and what the checks found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hpcsdp.cft.blocks.reference import reference_order
from hpcsdp.cft.blocks.truncation import spin_ranges
from hpcsdp.cft.checks import CheckFindings
from hpcsdp.cft.crossing.omitted import Failure
from hpcsdp.cft.crossing.ope import OpeBound
from hpcsdp.cft.crossing.problem import CrossingProblem
from hpcsdp.mp import Real
from hpcsdp.solver import Result, Verdict


@dataclass(frozen=True)
class Checked:
    """The last solve of a refinement, and what its check found.

    With a `cause` the result does not hold for the real problem, and any verdict of it is undecided.
    `failed` has the omitted spins on which the functional is negative, which only fixed spins leave possible.
    The result counts the iterations of all rounds.
    """

    problem: CrossingProblem | None  # None if there was none to solve
    result: Result | None
    findings: CheckFindings | None = None  # None if the solve settled nothing
    cause: str = ""
    rounds: int = 1
    as_solved: Verdict | None = None  # the solver's own verdict, on the last problem

    @property
    def failed(self) -> list[Failure]:
        return [failure for failure in self.findings.omitted if not failure.limit] if self.findings else []

    @property
    def verdict(self) -> str:
        return str(self.result.verdict) if self.result and self.result.verdict else "undecided"

    @property
    def passed(self) -> bool:
        """Whether the result holds for the real problem."""
        return bool(self.findings) and not self.cause and not self.failed

    def bound(self, asked: OpeBound) -> tuple[str, Real | None]:
        """The status and value of the bound that was `asked` for, as `OpeBound.value` gives them."""
        if self.result is None or self.cause:
            return "undecided", None
        status, value = asked.value(self.result)
        if status == "excluded" and self.findings and self.findings.errors:
            # An optimum excludes the point by its sign, which must be beyond doubt.
            size = abs(self.result.dual_objective)
            if size <= self.findings.error * max(1, 2 * size):
                return "undecided", None
        return status, value

    def coverage(self) -> str:
        """A sentence on the tests of a functional that go beyond the problem that was solved."""
        assert self.findings is not None
        if self.failed:
            return "That covers the kept spins, on accurate blocks too, but the functional fails at others."
        spins = "every spin to 200, a ladder of spins to 500000 and beyond, and the limits of infinite spin"
        if self.problem and self.problem.crossing.model.family:
            spins = "every spin that these blocks have"
        if self.findings.errors:
            return (
                f"The functional is positive on the omitted spins: {spins}. The error of the blocks can "
                f"move the optimum by about {self.findings.error:.0e} of its size, or of 1 if that is more."
            )
        return f"On accurate blocks, with room for their error, the functional is positive at {spins}."

    def facts(self) -> dict[str, Any]:
        """For JSON: the `spins` and `poles` of the solved problem, and the `checks` on its result."""
        from hpcsdp.cft.crossing.positivity import tested_spins

        if self.problem is None:
            return {}
        crossing, found = self.problem.crossing, self.findings
        cut, sectors = crossing.truncation, crossing.sectors
        checks: dict[str, Any] = {"passed": self.passed, "rounds": self.rounds}
        if found:
            level = crossing.resolution.level if crossing.resolution else 0
            checks["referenceOrder"] = reference_order(cut.derivatives, 0, level)
        if found and found.has_functional:
            checks["spins"] = spin_ranges(tested_spins(crossing))
            checks["limits"] = sorted({kind for vectors in sectors.values() for kind, _ in vectors.limits()})
        if found and found.errors:
            checks["blockError"] = f"{found.error:.1e}"
        return crossing.facts() | {"checks": checks} | ({"cause": self.cause} if self.cause else {})
