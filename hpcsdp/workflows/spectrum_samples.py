"""Extremal spectra of a model at many points and for several objectives, shared among groups of ranks."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from hpcsdp.analysis.spectrum.operators import spectrum_of
from hpcsdp.cft import Crossing, Model, Truncation
from hpcsdp.cft.artefacts import flags_of
from hpcsdp.cft.checked import Checked
from hpcsdp.cft.crossing.ope import OpeBound
from hpcsdp.cft.crossing.problem import CrossingProblem
from hpcsdp.cft.refining import Refiner
from hpcsdp.cft.verdicts import Judge
from hpcsdp.errors import NumericalError
from hpcsdp.extremal import Exchanged, Extremizer, Goal
from hpcsdp.extremal.from_sdp import members_of, operators_of
from hpcsdp.formats.files.journal import Journal
from hpcsdp.formats.results.sampled_spectra import (
    EXCLUDED,
    FOUND,
    LARGEST_OPE,
    UNDECIDED,
    Line,
    SampledSpectrum,
    SpectrumRequest,
)
from hpcsdp.navigator.models import KINDS, ModelFamily
from hpcsdp.navigator.spins import generously
from hpcsdp.parallel import Comm
from hpcsdp.parallel.dispatch import Groups
from hpcsdp.pmp import z_from_y
from hpcsdp.solver import Observer, Result, Settings, Solver, TerminateReason
from hpcsdp.workflows.models import Target

# The objective at a point without its last parameter, which is then made as large as it can be.
BOUND = "bound"
# The blocks may move an optimum by this much, which is far less than it varies over an island.
_BLOCK_ACCURACY = 1e-10
_ENDS = TerminateReason.OPTIMAL, TerminateReason.UNBOUNDED, TerminateReason.INFEASIBLE


def ope_bound_of(model: Model, objective: str) -> OpeBound:
    """For an `objective` as `bound_ope` takes it, with ":upper" or ":lower" after it for a side."""
    name, _, side = objective.rpartition(":")
    name, side = (name, side) if side in ("upper", "lower") else (objective, "")
    target = Target.of(model, name, side=side or None)
    assert target is not None
    return target.bound


class SpectrumFinder:
    """Finds spectra on one group of ranks. Each starts from the last one of its objective and Λ."""

    def __init__(
        self,
        model: Model,
        cut: Truncation,
        cache: Path | None,
        settings: Settings,
        dealer: SpectrumDealer,
    ) -> None:
        self.model, self.cut, self.cache = model, cut, cache
        self.settings, self.comm, self.dealer = settings, dealer.groups.comm, dealer
        self._judges: dict[tuple[int, str], Judge] = {}
        self._extremizers: dict[int, Extremizer] = {}
        self._learnt: dict[int, Refiner] = {}  # by Λ, the last to have solved

    def __call__(self, request: SpectrumRequest) -> SampledSpectrum:
        began = time.process_time()
        try:
            found = self._on_bound(request) if request.objective == BOUND else self._optimum(request)
        except NumericalError as error:
            found = SampledSpectrum(UNDECIDED, cause=str(error))
        return replace(found, seconds=round(sum(self.comm.allgather(time.process_time() - began)), 2))

    def _truncation(self, derivatives: int) -> Truncation:
        cut = self.cut
        poles: dict[str, Any] = {"kappa": cut.kappa, "order": cut.order} if cut.fixed_poles else {}
        spins = cut.spins if cut.fixed_spins else None
        return cut if derivatives == cut.derivatives else Truncation.of(derivatives, spins=spins, **poles)

    def _on_bound(self, request: SpectrumRequest) -> SampledSpectrum:
        if request.derivatives not in self._extremizers:
            cut = self._truncation(request.derivatives)
            self._extremizers[cut.derivatives] = Extremizer(
                Goal.gap(self.model),
                cut,
                cache=self.cache,
                observer=lambda step: self.dealer.groups.serve(),
                comm=self.comm,
            )
        found = self._extremizers[request.derivatives].solve(request.point)
        if found.failure:
            return SampledSpectrum(UNDECIDED, cause=found.failure, iterations=found.steps)
        lines = _lines(found.crossing, found.operators, self.model.parameters[-1])
        return SampledSpectrum(FOUND, lines, iterations=found.steps)

    def _optimum(self, request: SpectrumRequest) -> SampledSpectrum:
        judge, crossing = (
            self._judge(request),
            Crossing(self.model, request.point, self._truncation(request.derivatives), self.cache),
        )
        bound = None if request.objective in KINDS else ope_bound_of(self.model, request.objective)
        build = (
            bound.problem if bound else ModelFamily(self.model, crossing.truncation, request.objective).build
        )

        def solve(problem: CrossingProblem) -> Result | None:
            result = judge.solve(problem, lambda end: end.reason in _ENDS)
            if result is None or _status(Checked(problem, result), bound)[0] != FOUND:
                return result
            # A solution to crossing stays one with more spins. So only an exclusion needs a functional that
            # holds on all of them, and the check passes over one that is not feasible.
            return replace(result, dual_error=result.dual_error + 1)

        before, checked = judge.iterations, judge.refiner.optimum(crossing, build, solve)
        self._learnt[request.derivatives] = judge.refiner
        status, cause = _status(checked, bound)
        found = SampledSpectrum(status, cause=cause, iterations=judge.iterations - before)
        if status != FOUND or not checked.problem or not (result := checked.result):
            return found
        blocks = spectrum_of(checked.problem, result, far=True)
        functional = z_from_y(result.point.y, result.sdp.normalization)
        operators = operators_of(checked.problem, blocks, bound, functional, members=True)
        return replace(found, lines=_lines(crossing, operators))

    def _judge(self, request: SpectrumRequest) -> Judge:
        """With the poles and spins that any objective has needed, and at first another's weights."""
        if (key := (request.derivatives, request.objective)) not in self._judges:
            refiner = (judge := Judge(self.settings, self.comm, [self.dealer])).refiner
            refiner.accuracy, refiner.add_spins = max(refiner.accuracy, _BLOCK_ACCURACY), generously
            # Within an island the weights of a lower Λ make a worse start than none, so there is no ladder.
            refiner.comm = None
            if request.derivatives in self._learnt:
                refiner.weights = self._learnt[request.derivatives].weights
            self._judges[key] = judge
        if request.derivatives in self._learnt:
            self._judges[key].refiner.resolution = self._learnt[request.derivatives].resolution
        return self._judges[key]


def _status(checked: Checked, bound: OpeBound | None) -> tuple[str, str]:
    """Only the optimum at an allowed point is a solution to crossing."""
    if checked.problem is None:
        return UNDECIDED, "the gaps allow generalised free fields, so this navigator has no optimum"
    if checked.cause or not (result := checked.result):
        return UNDECIDED, checked.cause or "the arithmetic broke down"
    if bound:
        status = checked.bound(bound)[0]
    elif result.reason is TerminateReason.OPTIMAL:
        status = EXCLUDED if result.dual_objective > 0 else "bounded"
    else:
        status = UNDECIDED
    if status in ("bounded", EXCLUDED):
        return FOUND if status == "bounded" else EXCLUDED, ""
    return (
        UNDECIDED,
        "the objective is unbounded"
        if status == "unbounded"
        else f"the solver stopped with: {result.reason}",
    )


def _lines(crossing: Crossing, operators: Sequence[Exchanged], free: str = "") -> list[Line]:
    lines = []
    for op in (member for operator in operators for member in members_of(crossing, operator)):
        place = op.sector, op.spin, float(op.dimension)
        ope = [float(value) for value in op.ope] or [float(op.ope_squared or 0) ** 0.5]
        lines.append(
            Line(*place, tuple(ope), op.name, () if op.name else tuple(flags_of(crossing, *place, free)))
        )
    return [line for line in lines if max(map(abs, line.ope)) < LARGEST_OPE]


class SpectrumDealer(Observer):
    """Deals requests to groups of ranks as they come free. Only the root has the `spectra`."""

    def __init__(self, comm: Comm, group_size: int, settings: Settings) -> None:
        self.groups = Groups[SpectrumRequest, SampledSpectrum](comm, group_size)
        self.spectra: dict[SpectrumRequest, SampledSpectrum] = {}
        self.solved, self._world = 0, comm
        self._settings = hashlib.sha256(repr(settings).encode()).hexdigest()[:8]

    def interrupt(self, solver: Solver) -> None:
        self.groups.serve()

    def resume(self, journal: Journal, model: Model) -> None:
        """Take over what is finished. What was undecided gets another try if the settings have changed."""
        sizes = {sector.name: sector.size for sector in model.sectors}
        for request, found, settings in journal.read(
            lambda entry: (*SampledSpectrum.parsed(entry, sizes), entry["settings"])
        ):
            if found.status != UNDECIDED or settings == self._settings:
                self.spectra[request] = found

    def run(
        self,
        requests: Sequence[SpectrumRequest],
        finder: SpectrumFinder,
        journal: Journal | None,
        show: Callable[[SpectrumRequest, SampledSpectrum, int], None],
    ) -> None:
        """Collective. The root keeps the `journal`, and calls `show` with the number that are left."""
        pending = [request for request in requests if request not in self.spectra]
        last: dict[int, SpectrumRequest] = {}

        def choose(group: int) -> SpectrumRequest | None:
            """A group stays at its Λ and objective, and goes to the nearest point, for the best hot start."""
            if not pending:
                return None
            start = last.get(group, pending[len(pending) * group // self._world.size])
            last[group] = min(pending, key=lambda other: _distance(start, other))
            pending.remove(last[group])
            return last[group]

        def record(request: SpectrumRequest, found: SampledSpectrum) -> None:
            if journal:
                journal.append(found.entry(request) | {"settings": self._settings})
            self.spectra[request], self.solved = found, self.solved + 1
            show(request, found, sum(other not in self.spectra for other in requests))

        self.groups.run(choose, finder, record)


def _distance(start: SpectrumRequest, other: SpectrumRequest) -> tuple[bool, bool, Fraction]:
    steps = (abs(a - b) for a, b in zip(start.point, other.point, strict=True))
    return start.derivatives != other.derivatives, start.objective != other.objective, sum(steps, Fraction(0))
