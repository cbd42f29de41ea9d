"""What a scan does at each point: a verdict, a bisection, or a bound on an OPE coefficient."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from hpcsdp.cft import Crossing, Model, Truncation
from hpcsdp.cft.blocks.truncation import spin_ranges
from hpcsdp.cft.bounds import gap_floor, starting_point
from hpcsdp.cft.checked import Checked
from hpcsdp.cft.grid import Values
from hpcsdp.cft.model.equations import text
from hpcsdp.cft.scanning import Finding
from hpcsdp.cft.verdicts import Judge
from hpcsdp.mp import decimal
from hpcsdp.parallel import Comm
from hpcsdp.pmp.numbers import Number
from hpcsdp.solver import Observer
from hpcsdp.workflows.bounding import bisection_arguments
from hpcsdp.workflows.models import Target, model_settings, ope_point, verdict_settings
from hpcsdp.workflows.settings import PathLike

_COMMON = ["failed_spins", "iterations", "seconds", "checks"]


class VerdictTask:
    """A verdict at each point. `keys` are the columns after the point's; `setup` goes into the journal."""

    keys = ["verdict", *_COMMON]
    # For a bound: its column, the name of what is bounded, and whether from above.
    curve: tuple[str, str, bool] | None = None

    def __init__(
        self, model: Model, truncation: Truncation, cache: PathLike | None, settings: Mapping[str, Any]
    ) -> None:
        self.model, self.truncation, self.cache = model, truncation, cache
        self.settings = verdict_settings(model, truncation, settings)
        self.setup: Any = "verdict"
        # The parameters in a point, and how many of the last may be left out.
        self.names, self.optional = model.parameters, 0

    @property
    def title(self) -> str:
        variant = f" ({self.model.variant})" if self.model.variant else ""
        return (
            f"{self.model.name}{variant}, d = {text(self.model.dim)}, lambda = {self.truncation.derivatives}"
        )

    def column(self, key: str) -> str:
        """The heading of one of `keys`, which gives way to a parameter of that name."""
        while key.lower() in map(str.lower, self.names):
            key = f"scan_{key}"
        return key

    def row(self, point: Values, finding: Finding) -> dict[str, Any]:
        values = dict(zip(self.names, map(text, point), strict=False))
        return values | {self.column(key): finding[key] for key in self.keys}

    def crossing(self, point: Sequence[Any]) -> Crossing:
        return Crossing(self.model, point, self.truncation, self.cache)

    def worker(self, comm: Comm, observer: Observer) -> Callable[[Values], Finding]:
        judge = Judge(self.settings, comm, [observer])

        def work(point: Values) -> Finding:
            before = judge.iterations
            finding, checked = self._find(judge, self.crossing(point))
            return _check_columns(checked) | finding | {"iterations": judge.iterations - before}

        return work

    def _find(self, judge: Judge, crossing: Crossing) -> tuple[Finding, Checked | None]:
        checked = judge(crossing).checked
        return {"verdict": checked.verdict, "caveats": _caveats(checked)}, checked


class BisectionTask(VerdictTask):
    """The largest allowed value of the last parameter at each point of the others."""

    keys = ["verdict", "allowed", "excluded", *_COMMON]

    def __init__(self, tolerance: Number, start: Number | Sequence[Number] | None, *common: Any) -> None:
        super().__init__(*common)
        self.tolerance, self.starts = bisection_arguments(tolerance, start)
        typed = (
            None if start is None else list(map(str, start if isinstance(start, list | tuple) else [start]))
        )
        self.setup = {"tolerance": text(self.tolerance), "start": typed}
        self.names, self.curve = self.names[:-1], ("excluded", self.names[-1], True)

    def crossing(self, point: Sequence[Any]) -> Crossing:
        return super().crossing(starting_point(self.model, point, next(iter(self.starts), None)))

    def _find(self, judge: Judge, crossing: Crossing) -> tuple[Finding, Checked | None]:
        caveats: dict[Fraction | None, list[str]] = {}
        judge.watch = lambda at, judgement: caveats.update(
            {[*at.point.values()][-1]: _caveats(judgement.checked)}
        )
        bracket, exclusion = judge.largest(crossing, self.tolerance, *self.starts[1:])
        ends = {"allowed": bracket.allowed, "excluded": bracket.excluded}
        return {
            "verdict": "bounded" if bracket.within(self.tolerance) else "undecided",
            **{name: None if end is None else text(end) for name, end in ends.items()},
            "caveats": [caveat for end in ends.values() for caveat in caveats.get(end, [])],
        }, exclusion


class OpeTask(VerdictTask):
    """A bound on an OPE coefficient or the central charge at each point."""

    keys = ["verdict", "bound", *_COMMON]

    def __init__(self, target: Target, tolerance: Number | None, *common: Any) -> None:
        super().__init__(*common)
        gap = {} if tolerance is None else {"duality_gap_threshold": tolerance}
        self.bound, self.settings = target.bound, model_settings(self.truncation, common[-1], **gap)
        direction = list(map(str, self.bound.direction)) or None
        self.setup = [target.quantity, self.bound.upper, direction, str(self.settings.duality_gap_threshold)]
        self.optional = int(gap_floor(self.model) is not None)
        self.curve = "bound", target.quantity, self.bound.upper

    def crossing(self, point: Sequence[Any]) -> Crossing:
        crossing = super().crossing(ope_point(self.model, point))
        self.bound.check(crossing)
        return crossing

    def _find(self, judge: Judge, crossing: Crossing) -> tuple[Finding, Checked | None]:
        checked = judge.optimum(crossing, self.bound)
        verdict, value = checked.bound(self.bound)
        bound = None if value is None else decimal(value, 15)
        return {"verdict": verdict, "bound": bound, "caveats": _caveats(checked)}, checked


def _caveats(checked: Checked) -> list[str]:
    return list(checked.result.caveats) if checked.result else []


def _check_columns(checked: Checked | None) -> Finding:
    if checked is None or not checked.findings:
        return {"failed_spins": "", "checks": "", "poles": {}}
    return {
        "failed_spins": spin_ranges(sorted({failure.spin for failure in checked.failed})),
        "checks": "passed" if checked.passed else "failed",
        "poles": checked.facts()["poles"],
    }
