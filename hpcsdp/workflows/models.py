"""What the workflows on a model share: their arguments, and how they state the set-up."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from hpcsdp.cft import Crossing, Model, Operator, Truncation
from hpcsdp.cft.blocks.truncation import spin_ranges
from hpcsdp.cft.bounds import gap_floor
from hpcsdp.cft.checked import Checked
from hpcsdp.cft.crossing.omitted import Failure, warning
from hpcsdp.cft.crossing.ope import OpeBound
from hpcsdp.cft.crossing.precision import verdict_precision
from hpcsdp.cft.crossing.problem import CrossingProblem
from hpcsdp.cft.model.equations import text
from hpcsdp.cft.model.free_check import vet
from hpcsdp.errors import InputError
from hpcsdp.pmp.numbers import Number, as_list
from hpcsdp.solver import Settings
from hpcsdp.solver.methods import method_of
from hpcsdp.workflows.console import Console
from hpcsdp.workflows.settings import PathLike, settings_from

At: TypeAlias = Sequence[Number] | Mapping[str, Number]
# An isolated operator's name, "SECTOR,SPIN,DIMENSION", those three as a tuple, or an Operator.
Ope: TypeAlias = str | tuple[str, int, Number] | Operator
ADD_SPINS = "Add those spins, or leave `spins` out, before relying on this result."


def as_model(model: Any, warn: Callable[[str], object] | None = None) -> Model:
    """The argument `model`, which must be one and pass its free-field check. `warn` hears if it has none."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as hpcsdp.cft.scalar(), not {type(model).__name__}.")
    vet(model, warn or (lambda note: warnings.warn(note, stacklevel=5)))
    return model


def as_truncation(truncation: Truncation | int) -> Truncation:
    """The argument `truncation`, for which Λ will do."""
    return truncation if isinstance(truncation, Truncation) else Truncation.of(truncation)


def model_settings(truncation: Truncation, given: Mapping[str, Any], **defaults: Any) -> Settings:
    """The settings `given`, over a workflow's `defaults`, from the precision that suits the `truncation`."""
    return settings_from({"initial_precision": truncation.precision, **defaults, **given})


def verdict_settings(model: Model, truncation: Truncation, given: Mapping[str, Any]) -> Settings:
    """The same for a verdict, which the classic method must be told to stop at."""
    defaults: dict[str, Any] = {"find_primal_feasible": True, "find_dual_feasible": True}
    if method_of(settings_from(given)).recovers:  # It takes more bits if these are too few.
        defaults["initial_precision"] = verdict_precision(model, truncation)
    return model_settings(truncation, given, **defaults)


def in_order(model: Model, at: Iterable[Any]) -> list[Number]:
    """The values `at` of a model's first parameters, which may be given by name."""
    if not isinstance(at, Mapping):
        return as_list(at, "at")
    if set(at) != set(names := model.parameters[: len(at)]):
        raise InputError(f"{model.name} has the parameters {', '.join(model.parameters)}.")
    return [at[name] for name in names]


def ope_point(model: Model, at: At) -> list[Any]:
    """The point `at`. A last parameter that is a gap may be left out, to assume only unitarity."""
    given, floor = in_order(model, at), gap_floor(model)
    return [*given, floor] if floor is not None and len(given) == len(model.parameters) - 1 else list(given)


@dataclass(frozen=True)
class Target:
    """A `bound` on a `quantity`, which is named as in messages and journals."""

    quantity: str
    bound: OpeBound

    @classmethod
    def of(
        cls,
        model: Model,
        ope: Ope | None = None,
        central_charge: bool = False,
        side: str | None = None,
        direction: Sequence[Number] | None = None,
    ) -> Target | None:
        """From the keywords of `bound_ope`; None if they ask for no bound."""
        if side not in (None, "upper", "lower"):
            raise InputError(f"`side` must be upper or lower here, not {side!r}.")
        if ope == "C_T" and ope not in model.isolated and not central_charge:
            ope, central_charge = None, True
        if central_charge and (ope or direction):
            raise InputError("`central_charge` takes neither `ope` nor `direction`.")
        if central_charge:
            return cls("C_T/C_T(free)", OpeBound.central_charge(model, upper=side == "upper"))
        if ope is None:
            if side or direction:
                raise InputError("`side` and `direction` need `ope` or `central_charge`.")
            return None
        charges = {f"C_{name}": current for name, current in model.currents.items()}
        if isinstance(ope, str) and ope in charges:
            bound = OpeBound([charges[ope]], upper=side == "upper", inverse=True, direction=direction or ())
            return cls(f"{ope}/{ope}(free)", bound)
        if isinstance(ope, tuple | list) and len(ope) == 3:
            ope = Operator(*ope)
        operators: Sequence[Operator]
        if isinstance(ope, Operator):
            operators, ope = [ope], f"{ope.sector},{ope.spin},{ope.dimension}"
        elif match := re.fullmatch(r"([^,]+?) *, *([0-9]{1,3}) *, *([^,]+)", str(ope).strip()):
            operators = [Operator(match[1], int(match[2]), match[3])]
        elif isinstance(ope, str) and ope in model.isolated:
            operators = model.isolated[ope]
        elif isinstance(ope, str) and (own := _holding(model, ope)):
            operators = own
        else:
            known = [*model.isolated, *charges]
            names = f", or one of {', '.join(known)}" if known else ""
            raise InputError(
                f"`ope`: expected SECTOR,SPIN,DIMENSION, as in {model.sectors[0].name},2,3{names}."
            )
        return cls(f"lambda^2({ope})", OpeBound(operators, upper=side != "lower", direction=direction or ()))

    @property
    def side(self) -> str:
        return "upper" if self.bound.upper else "lower"

    def opposite(self) -> Target:
        """The bound from the other side."""
        return replace(self, bound=replace(self.bound, upper=not self.bound.upper))


def _holding(model: Model, external: str) -> Sequence[Operator]:
    """The isolated operators among which an `external` one is exchanged, if any."""
    dimension = model.externals.get(external)
    groups = (ops for ops in model.isolated.values() if any(op.dimension == dimension for op in ops))
    return next(groups, ())


def problem_at(
    model: Model, at: At, truncation: Truncation | int, cache: PathLike | None, target: Target | None
) -> tuple[Crossing, CrossingProblem]:
    """A `model` at a point, and its problem: that of the `target`, or with none, that of a verdict."""
    crossing = Crossing(model, at if target is None else ope_point(model, at), truncation, cache)
    return crossing, crossing.problem() if target is None else target.bound.problem(crossing)


def model_facts(model: Model, truncation: Truncation) -> dict[str, Any]:
    """What `to_dict` says of a `model` and its `truncation`."""
    cut = {"lambda": truncation.derivatives, "kappa": truncation.kappa, "order": truncation.order}
    return {
        "model": model.name,
        "variant": model.variant,
        "dim": text(model.dim),
        **cut,
        "spins": list(truncation.spins),
    }


def point_facts(crossing: Crossing, varied: Sequence[str] = ()) -> dict[str, Any]:
    """What `to_dict` says of a `crossing`, without the values of the `varied` parameters."""
    point = {name: text(value) for name, value in crossing.point.items() if name not in varied}
    facts = {"point": point, "components": crossing.components}
    return facts | model_facts(crossing.model, crossing.truncation)


def heading(crossing: Crossing, varied: Sequence[str] = ()) -> str:
    """A line on a `crossing`, without the values of the `varied` parameters."""
    model = crossing.model
    fixed = [f"{name} = {text(value)}" for name, value in crossing.point.items() if name not in varied]
    variant = f" ({model.variant})" if model.variant else ""
    return f"{model.name}{variant} in d = {text(model.dim)}{' at ' * bool(fixed)}{', '.join(fixed)}"


def describe(crossing: Crossing, varied: Sequence[str] = ()) -> str:
    """The `heading`, and a line on the truncation."""
    cut = crossing.truncation
    poles = f"kappa {cut.kappa}" if cut.fixed_poles else "poles as needed"
    spins = spin_ranges(cut.spins) if cut.fixed_spins else "as needed"
    size = f"lambda {cut.derivatives} ({crossing.components} components)"
    return f"{heading(crossing, varied)}\n{size}, {poles}, spins {spins}"


def report_failures(found: Sequence[Failure], console: Console) -> list[Failure]:
    """Warn of the omitted spins `found`, on which a functional fails, and give them back."""
    if found:
        console.warn(f"{warning(found)}. {ADD_SPINS}")
    return list(found)


def report_check(checked: Checked, console: Console) -> list[Failure] | None:
    """Say what was `checked`, and give the omitted spins that fail; None if there is no functional."""
    if not checked.findings or checked.cause or not checked.findings.has_functional:
        return None
    if not checked.failed:
        console.say(checked.coverage())
    return report_failures(checked.failed, console)


def failure_facts(found: Sequence[Failure] | None) -> dict[str, Any]:
    """What `to_dict` says of the failures `found`; nothing if there was no functional to test."""
    if found is None:
        return {}
    places = [{"sector": f.sector, "spin": f.spin, "dimension": f"{float(f.dimension):.12g}"} for f in found]
    return {"failedSpins": places}
