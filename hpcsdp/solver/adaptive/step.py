"""One attempt at a step. It changes nothing, and returns what came of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from hpcsdp.mp import Matrix, Real, real
from hpcsdp.solver.adaptive import limits, policy
from hpcsdp.solver.adaptive.embedding import Embedding
from hpcsdp.solver.adaptive.iterate import Iterate
from hpcsdp.solver.adaptive.precision import SPOILT
from hpcsdp.solver.adaptive.projections import Projections
from hpcsdp.solver.certificates.strict import is_dual_feasible, is_primal_ray
from hpcsdp.solver.core.factors import Breakdown
from hpcsdp.solver.core.method import Stepped
from hpcsdp.solver.core.newton import Conditioning
from hpcsdp.solver.core.point import Point
from hpcsdp.solver.core.scaled import ScaledSystem
from hpcsdp.solver.core.settings import Settings
from hpcsdp.solver.core.termination import Thresholds

# After a step has been taken back, μ falls by no more than this factor.
_CAUTION = 0.2
# A step below this length hardly gains.
_SHORT_STEP = 0.03
# A residue this many times the start, in the scaled space, shows the start to be too small. A start that
# the user chose is kept until double precision cannot hold that ratio.
_TOO_SMALL, _BEYOND_DOUBLES = 100, 1e100
# κ/μ stays in this range, so that τ neither freezes nor takes over.
_KAPPA = 0.01, 100
# After a step this long, one may be for the dual residue alone. So many suffice if the dual has an interior.
_FULL_STEP, _MOST_REPAIRS, _SHORT_REPAIR = 0.95, 12, 0.25


@dataclass(frozen=True)
class RunState:
    """With the point and the history, all that decides the rest of a run. It is saved in checkpoints."""

    bits: int  # of the Newton system
    kappa: float = 1  # in units of μ
    depth: int = 0  # steps from a cold start
    feasible: tuple[bool, bool] = (False, False)  # but for rounding
    centring_steps: int = 0  # in a row
    offset: float = 1  # of XY/μ from the identity
    short_steps: int = 0  # in a row
    cautious: bool = False  # whether the next step replaces one that was taken back
    retreats: int = 0  # steps taken back
    from_data: bool = True  # whether the run began at the data's own start
    proved: str | None = None  # "feasible", "infeasible", or "nothing" once the run has given up
    ray: list[str] | None = None  # once there is one, only feasibility is left to decide
    steps: tuple[float, float] | None = None
    progress: float = 0  # the bits by which the embedding's residues have fallen
    milestone: float = 0  # the progress of the iterate that later ones are compared with
    is_stuck: bool = False  # whether the objective was set aside, without a ray, since it led nowhere
    earned: int = 0  # the steps that were taken before the last new start
    is_bracketed: bool = False  # whether both sides of an optimum have been found strictly feasible
    repairs: int = 0  # steps for the residues alone; a short one counts as half of all that a run may take
    repairs_first: bool = False  # whether the run begins with such steps
    caveats: dict[str, str] = field(default_factory=dict)  # on the "ray", and on the "answer"

    @property
    def sets_objective_aside(self) -> bool:
        return self.ray is not None or self.is_stuck


@dataclass(frozen=True)
class Aim:
    """What is asked of a step."""

    settings: Settings
    correctors: int  # the most that will pay
    centre: float | None  # if given, the step only centres, that closely
    is_ending: bool  # whether that is to finish an optimum
    may_enlarge: bool  # the start
    may_repeat: bool  # with more bits, if the new residues are not as predicted


@dataclass(frozen=True)
class Moved:
    """The next iterate, which may be a certificate. `defect` is the share of the step that was rounding."""

    now: Iterate
    state: RunState
    defect: float = 0
    ray: Matrix | None = None  # a checked direction in which the objective grows for ever


@dataclass(frozen=True)
class Taken:
    """A step that counts: where it led, its row of the table, and the point and system that it began with."""

    moved: Moved
    stepped: Stepped
    before: Point
    system: ScaledSystem


@dataclass(frozen=True)
class NeedsBits:
    """Rounding spoilt the Newton system or, with `in_data`, the samples themselves."""

    cause: str
    in_data: bool = False


@dataclass(frozen=True)
class Restart:
    """The start will not do. `now` is a better one, if there is any but the data's own."""

    now: Iterate | None


Outcome: TypeAlias = Taken | NeedsBits | Restart
_SPOILT = NeedsBits("the search direction is mostly rounding")


def attempt(now: Iterate, state: RunState, aim: Aim) -> Outcome:
    """Go to a certificate if one is in sight, or else along the path. Collective; raises `Breakdown`."""
    space = Embedding(now.presolved, now.point, now.residues, state.bits, all(state.feasible), state.kappa)
    if not space.defect <= SPOILT:
        return _SPOILT
    if aim.may_enlarge and not state.depth and (restart := _larger_start(now, state, space)):
        return restart
    state = replace(state, proved=None, offset=1)
    if (aim.is_ending or not aim.centre) and (found := _project(now, state, space, aim.settings)):
        return _taken(now, space, *found)
    if any(approach.is_blocked for approach in limits.approaches(now, state.feasible)):
        return NeedsBits("rounding hides whether the problem is infeasible or unbounded", in_data=True)
    step = _choose(now, state, space, aim)
    moved = _move(now, state, space, step, aim)
    if moved is None:
        return _SPOILT
    shown = *(moved.state.steps or ()), step.centring
    return _taken(now, space, _certified(moved, space.system, aim.settings), shown)


def _larger_start(now: Iterate, state: RunState, space: Embedding) -> Restart | None:
    """Scale up a side of the start whose residue dwarfs it. Nearly dependent columns do that."""
    squares = space.primal_square, space.dual_square
    primal, dual = (max(1, math.sqrt(square / space.floats.dimension)) for square in squares)
    if max(primal, dual) < (_TOO_SMALL if state.from_data else _BEYOND_DOUBLES):
        return None
    if not state.from_data:
        return Restart(None)
    old = now.point
    point = Point(old.x * primal, old.X * primal, old.y * dual, old.Y * dual)
    return Restart(Iterate.at(now.presolved, now.balance, point, exact_X=True))


def _project(
    now: Iterate, state: RunState, space: Embedding, settings: Settings
) -> tuple[Moved, tuple[float, ...]] | None:
    """A projection of the point that ends the run, with the steps and centring that the table shows."""
    if not space.embedded and not now.seeks_verdict:
        return None
    projections, thresholds = Projections(now, space), Thresholds(settings, now.precision)
    state, (primal, dual) = replace(state, steps=None), state.feasible  # These are no short steps of a stall.
    if found := projections.primal_ray(thresholds):
        return Moved(found, replace(state, proved="infeasible")), (1, 0, 0)
    if not now.seeks_verdict and (ray := projections.dual_ray()):
        return Moved(now, state, ray=ray), (0, 0, 0)
    wanted = not dual and (settings.find_dual_feasible or settings.detect_dual_feasible_jump)
    if (wanted or now.seeks_verdict) and (found := projections.dual_point()):
        if found := _dual_feasible(found, space.system, thresholds, state.bits):
            proved = "feasible" if now.seeks_verdict else None
            return Moved(found, replace(state, feasible=(primal, True), proved=proved)), (0, 1, 0)
    wanted = not primal and (settings.find_primal_feasible or settings.detect_primal_feasible_jump)
    if wanted and not now.seeks_verdict and (found := projections.primal_point()):
        found = found.refined(space.system, thresholds, (True, False))
        return Moved(found, replace(state, feasible=(True, dual))), (1, 0, 0)
    return None


def _certified(moved: Moved, system: ScaledSystem, settings: Settings) -> Moved:
    """With no objective, a step that makes a side feasible may have ended on a certificate."""
    now, state = moved.now, moved.state
    if not now.seeks_verdict:
        return moved
    thresholds = Thresholds(settings, now.precision)
    if state.feasible[1]:
        if found := _dual_feasible(now, system, thresholds, state.bits):
            return Moved(found, replace(state, proved="feasible"))
    elif state.feasible[0] and now.residues.primal_objective < 0:
        found = now.refined(system, thresholds, (True, False))
        if is_primal_ray(found.presolved, found.point.x, system):
            return Moved(found, replace(state, proved="infeasible"))
    return moved


def _dual_feasible(now: Iterate, system: ScaledSystem, thresholds: Thresholds, bits: int) -> Iterate | None:
    """The point with its dual side refined, if that then passes the strict test."""
    found = now.refined(system, thresholds, (False, True))
    return found if is_dual_feasible(found.presolved, found.point.y, found.point.Y, bits) else None


def _choose(now: Iterate, state: RunState, space: Embedding, aim: Aim) -> policy.ChosenStep:
    if aim.centre:
        return policy.centre(space, aim.centre)
    if space.embedded and not now.seeks_verdict and _should_repair(state, aim.settings):
        return policy.repair(space, aim.correctors)
    # Going far below the gap that is asked for would only cost bits.
    gap = Thresholds(aim.settings, now.precision).gap
    close = not now.seeks_verdict and not space.embedded and now.gap >= gap
    enough = float(gap / now.gap) / 10 if close else 0
    return policy.advance(space, aim.correctors, max(enough, _CAUTION * state.cautious))


def _should_repair(state: RunState, settings: Settings) -> bool:
    is_near = state.steps is not None and min(state.steps) >= _FULL_STEP and state.feasible[0]
    is_wanted = state.repairs_first or (settings.find_dual_feasible and is_near)
    return is_wanted and not state.feasible[1] and state.repairs < _MOST_REPAIRS


def _move(old: Iterate, state: RunState, space: Embedding, step: policy.ChosenStep, aim: Aim) -> Moved | None:
    """None if rounding has spoilt the step."""
    thresholds = Thresholds(aim.settings, old.precision)
    shares = policy.share_of(step.primal, space.primal), policy.share_of(step.dual, space.dual)
    now = old.moved(space.system, step.primal, step.dual, shares[0])
    if not space.defect <= SPOILT:
        return None
    if now.residues.mu <= 0:
        raise Breakdown("Y", None, state.bits)
    defect = max(space.defect, now.drift(old, shares))
    if aim.may_repeat and not defect <= SPOILT:  # Otherwise the next step may still make up for the drift.
        return None
    if all(state.feasible):
        defect = max(defect, math.sqrt(space.dual_square) / 256)
    if now.gap < thresholds.gap:
        now = now.refined(space.system, thresholds, step.lands)

    primal, dual = (
        1 if new > was else step.length for was, new in zip(state.feasible, step.lands, strict=True)
    )
    kappa = step.kappa * space.system.mu / now.presolved.mu(now.residues) if space.embedded else 1
    after = replace(
        state,
        kappa=float(min(max(kappa, _KAPPA[0]), _KAPPA[1])),
        feasible=step.lands,
        offset=step.offset,
        steps=(primal, dual),
        cautious=False,
        progress=state.progress - space.embedded * math.log2(1 - step.length * max(0, 1 - step.centring)),
        repairs=state.repairs
        + (step.centring > 1) * (1 if step.length > _SHORT_REPAIR else _MOST_REPAIRS // 2),
        centring_steps=state.centring_steps + 1 if aim.is_ending else 0,
        short_steps=state.short_steps + 1 if step.length < _SHORT_STEP else 0,
    )
    return Moved(now, after, defect)


def _taken(old: Iterate, space: Embedding, moved: Moved, shown: tuple[float, ...]) -> Taken:
    system, before = space.system, old.point.at(space.system.bits)
    primal, dual, centring = (real(value, 64) for value in shown)
    conditioning = Conditioning.of(system.program, system.schur)
    stepped = Stepped(primal, dual, centring, _centring_error(system, before), conditioning)
    return Taken(moved, stepped, before, system)


def _centring_error(system: ScaledSystem, point: Point) -> Real:
    """The largest entry of μI − XY, which SDPB reports as R-err."""
    presolved = system.presolved
    with presolved.stated.phases("reports"):
        R = presolved.restricted(point.X) @ presolved.restricted(point.Y)
        largest: Real = max(presolved.comm.allgather(R.shifted(-system.mu).max_abs()))
    return largest
