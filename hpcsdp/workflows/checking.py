"""One solve of a model: the verdict on a point, or a bound on an OPE coefficient."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from hpcsdp.cft import Crossing, Model, Truncation
from hpcsdp.cft.checked import Checked
from hpcsdp.cft.crossing.omitted import Failure
from hpcsdp.display import Summary
from hpcsdp.errors import InputError
from hpcsdp.mp import Matrix, Real, decimal
from hpcsdp.pmp.numbers import Number
from hpcsdp.solver import TerminateReason, Verdict
from hpcsdp.workflows import models
from hpcsdp.workflows.closing import caveat_text, closing_sentence
from hpcsdp.workflows.console import Console, Verbose
from hpcsdp.workflows.models import At, Ope, Target
from hpcsdp.workflows.ranks import communicator
from hpcsdp.workflows.refined import notes_on, solve_checked
from hpcsdp.workflows.session import RunOptions
from hpcsdp.workflows.settings import PathLike
from hpcsdp.workflows.solution import Solution

if TYPE_CHECKING:
    from hpcsdp.workflows.ope_scan import OpeScan


class ModelSolution(Solution):
    """The solution of the model at a point, `crossing`, and of the last `problem` that was solved for it.

    `failed_spins` are omitted spins on which the functional is negative; None if there is no functional.
    `cause` says why a result that the solver found does not hold on accurate blocks and all spins, if so.
    """

    def __init__(self, checked: Checked, crossing: Crossing, console: Console) -> None:
        assert checked.result is not None and checked.problem is not None
        super().__init__(checked.result)
        self.problem, self.crossing = checked.problem, crossing.resolved(checked.problem.crossing.resolution)
        self.failed_spins: list[Failure] | None = models.report_check(checked, console)
        self.cause, self.notes, self._checked = checked.cause, notes_on(self.problem), checked

    def functional(self, sector: str, spin: int, dimension: Number) -> Any:
        """The functional on an operator of this `sector`, `spin` and `dimension`, at any spin.

        It is a number, or in a sector with several OPE coefficients a symmetric matrix as a list of rows.
        """
        z, size = Matrix.column(self.z, self.precision), self.crossing.model.sector(sector).size
        entries = self.crossing.entries(sector, spin, dimension, self.precision)
        rows = [[z.dot(entries[min(r, s), max(r, s)]) for s in range(size)] for r in range(size)]
        return rows if size > 1 else rows[0][0]

    def plot(self, ax: Any = None) -> Any:
        """Draw the functional on the lowest spins, on the axes `ax` or new ones, and return the axes."""
        from hpcsdp.extremal.from_sdp import curves
        from hpcsdp.plots.pictures import axes_or_new
        from hpcsdp.plots.spectra import draw_functional

        if self.failed_spins is None:
            raise InputError("there is no functional to draw: only an exclusion or a bound has one.")
        return draw_functional(
            axes_or_new(ax), curves(self.crossing, Matrix.column(self.z, self.precision), ())
        )

    def summary(self) -> str:
        if self.cause:
            return f"{self.cause}\nThe point is undecided."
        if self.verdict is Verdict.UNDECIDED:
            return f"{closing_sentence(self)}\nThe point is undecided."
        return f"The point is {self.verdict}.{caveat_text(self.caveats)}"

    def to_dict(self) -> dict[str, Any]:
        facts = (
            super().to_dict() | models.failure_facts(self.failed_spins) | models.point_facts(self.crossing)
        )
        return facts | self._checked.facts()


@overload
def check(
    model: Model, point: At, truncation: Truncation | int, *, ope_scan: Literal[True], **keywords: Any
) -> OpeScan: ...
@overload
def check(model: Model, point: At, truncation: Truncation | int, **keywords: Any) -> ModelSolution: ...
def check(
    model: Model,
    point: At,
    truncation: Truncation | int,
    *,
    cache: PathLike | None = None,
    verify: bool = False,
    ope_scan: bool = False,
    verbose: Verbose = False,
    comm: Any = None,
    **keywords: Any,
) -> ModelSolution | OpeScan:
    """The solution whose `verdict` says whether a `point` of a `model` is allowed or excluded.

    The verdict is checked on accurate blocks and all spins, and poles and spins are added as that needs. If
    the truncation fixes its spins, a functional that is negative on others draws a warning.

    Args:
        point: a value for each parameter, in order or by name.
        truncation: Λ, or a Truncation.
        cache: a folder that keeps tables of blocks.
        ope_scan: take the external OPE coefficients to have one set of ratios, and decide over all of those.
            That takes several solves, so the result is an OpeScan, and no files are written.
        keywords: with `verify`, `verbose` and `comm`, those of `solve`, such as `callback` and `out_dir`.
    """
    console, options = Console.of(verbose, communicator(comm)), RunOptions.taken_from(keywords)
    crossing = Crossing(models.as_model(model), point, truncation, cache)
    settings = models.verdict_settings(crossing.model, crossing.truncation, keywords)
    console.say(models.describe(crossing))
    if ope_scan:
        from hpcsdp.workflows.ope_scan import check_ratios

        unused = {"verify": verify} | {
            key: getattr(options, key) for key in ("out_dir", "checkpoint_dir", "start")
        }
        if given := [key for key, value in unused.items() if value]:
            raise InputError(f"`{given[0]}` is for one solve, and `ope_scan` takes several.")
        return check_ratios(crossing, settings, console, options.callback)
    checked = solve_checked(crossing, None, settings, options, console)
    solution = ModelSolution(checked, crossing, console)
    if verify:
        from hpcsdp.workflows.verifying import Verification, prove_result

        if checked.cause:
            solution.verification = Verification(
                None, False, [], 0, "", covers="the check on accurate blocks and all spins failed."
            )
        else:
            proof = prove_result(solution.problem, solution._result, console)
            covers = checked.coverage() if proof and checked.findings else ""
            solution.verification = replace(proof, covers=covers)
    return solution


class OpeSolution(ModelSolution):
    """One side of `bound_ope`. `status` is bounded, excluded, unbounded or undecided; `bound` goes with the
    first, and is None otherwise."""

    def __init__(self, checked: Checked, crossing: Crossing, console: Console, target: Target) -> None:
        super().__init__(checked, crossing, console)
        self.target = target
        self.status, self.bound = checked.bound(target.bound)

    def summary(self) -> str:
        quantity, side = self.target.quantity, self.target.side
        if self.bound is not None:
            sentence = f"{quantity} {'<=' if side == 'upper' else '>='} {decimal(self.bound, 15)}"
        elif self.status == "excluded":
            sentence = f"The point is excluded, whatever {quantity} is."
        elif self.status == "unbounded":
            sentence = f"There is no {side} bound on {quantity} at this lambda."
        elif self.cause or self.reason is TerminateReason.OPTIMAL:
            return f"{self.cause or 'The bound is within its error of 0.'}\nThe bound is undecided."
        else:
            return closing_sentence(self)
        return sentence + caveat_text(self.caveats)

    def to_dict(self) -> dict[str, Any]:
        facts = {"bound": None if self.bound is None else decimal(self.bound, 30), "status": self.status}
        facts |= {"quantity": self.target.quantity, "side": self.target.side}
        return facts | super().to_dict() | {"runtime": str(round(self.runtime, 3))}


@dataclass(frozen=True, repr=False)
class OpeBounds(Summary):
    """Bounds on a `quantity`. `solutions` has the solve of each side that was asked for, by its name."""

    quantity: str
    solutions: Mapping[str, OpeSolution]

    @property
    def lower(self) -> Real | None:
        """The lower bound, or None if none was found."""
        return self.solutions["lower"].bound if "lower" in self.solutions else None

    @property
    def upper(self) -> Real | None:
        """The upper bound, or None if none was found."""
        return self.solutions["upper"].bound if "upper" in self.solutions else None

    @property
    def caveats(self) -> list[str]:
        return list(dict.fromkeys(text for side in self.solutions.values() for text in side.caveats))

    def summary(self) -> str:
        if self.lower is None or self.upper is None:
            return "\n".join(dict.fromkeys(side.summary() for side in self.solutions.values()))
        ends = decimal(self.lower, 15), self.quantity, decimal(self.upper, 15)
        return " <= ".join(ends) + caveat_text(self.caveats)

    def to_dict(self) -> dict[str, Any]:
        """`lower` and `upper`. The details of one side stand beside them, and those of two in `sides`."""
        sides = {name: side.to_dict() for name, side in self.solutions.items()}
        ends = {name: sides[name]["bound"] if name in sides else None for name in ("lower", "upper")}
        details = next(iter(sides.values())) if len(sides) == 1 else {"sides": sides}
        return {"quantity": self.quantity, **ends, **details, "caveats": self.caveats}


def bound_ope(
    model: Model,
    at: At,
    truncation: Truncation | int,
    ope: Ope | None = None,
    *,
    central_charge: bool = False,
    side: str | None = "both",
    direction: Sequence[Number] | None = None,
    tolerance: Number | None = None,
    cache: PathLike | None = None,
    verbose: Verbose = False,
    comm: Any = None,
    **keywords: Any,
) -> OpeBounds:
    """Bound a squared OPE coefficient of a `model`, or its central charge.

    Args:
        at: the parameters. A gap that comes last may be left out, to assume only unitarity.
        truncation: Λ, or a Truncation.
        ope: the name of an isolated operator, (sector, spin, dimension), or an Operator.
        central_charge: bound C_T/C_T(free) in place of a coefficient.
        side: "upper", "lower" or "both". A coefficient has a lower bound, and C_T an upper one, only if the
            operator is isolated; otherwise "both" gives the one side. None is the side that always exists.
        direction: the ratios of the operator's OPE coefficients, if it has several.
        tolerance: the duality gap at which a solve ends.
        cache: a folder that keeps tables of blocks.
        keywords: with `verbose` and `comm`, those of `solve`. For both sides, `out_dir` and `checkpoint_dir`
            get the subfolders lower and upper.
    """
    console, options = Console.of(verbose, communicator(comm)), RunOptions.taken_from(keywords)
    first = Target.of(
        models.as_model(model), ope, central_charge, None if side == "both" else side, direction
    )
    if first is None:
        raise InputError("say what to bound, with `ope` or `central_charge`.")
    crossing, targets = Crossing(model, models.ope_point(model, at), truncation, cache), [first]
    first.bound.check(crossing)
    if side == "both":
        try:
            first.opposite().bound.check(crossing)
            targets.append(first.opposite())
        except InputError as error:
            console.say(f"Only the {first.side} bound is sought, since {error}")
    gap = {} if tolerance is None else {"duality_gap_threshold": tolerance}
    settings, solutions = models.model_settings(crossing.truncation, keywords, **gap), {}
    console.say(models.describe(crossing))
    for target in targets:
        own = _within(options, target.side * (len(targets) > 1))
        checked = solve_checked(crossing, target.bound.problem, settings, own, console)
        solutions[target.side] = OpeSolution(checked, crossing, console, target)
        if solutions[target.side].reason is TerminateReason.SIGNAL:
            break
    return OpeBounds(first.quantity, dict(sorted(solutions.items())))


def _within(options: RunOptions, name: str) -> RunOptions:
    out_dir, checkpoints = (path and Path(path, name) for path in (options.out_dir, options.checkpoint_dir))
    return replace(options, out_dir=out_dir, checkpoint_dir=checkpoints)
