"""One checked solve of a model, with its output folder and checkpoints."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hpcsdp.cft import Crossing
from hpcsdp.cft.checked import Checked
from hpcsdp.cft.checks import Build
from hpcsdp.cft.crossing.problem import CrossingProblem
from hpcsdp.cft.crossing.resolution import Resolution
from hpcsdp.cft.ladder import ChannelWeights, labels_of
from hpcsdp.cft.refining import Refiner
from hpcsdp.solver import Result, Settings
from hpcsdp.workflows.console import Console
from hpcsdp.workflows.session import RunOptions, Session
from hpcsdp.workflows.solution import SavedSolution, Solution


def solve_checked(
    crossing: Crossing, build: Build | None, settings: Settings, options: RunOptions, console: Console
) -> Checked:
    """The optimum of the problem that `build` poses of a `crossing`; with None, its verdict. Collective.

    A checkpoint notes its poles and spins, so a run that is resumed or hot started takes them up.
    """
    refiner, rounds = Refiner(settings, lambda text: console.say(f"\n{text}\n"), console.comm), 0
    with console.stages() as progress, Session(options, console) as session:
        refiner.observers = [session.stopper(settings)]

        def solve(problem: CrossingProblem) -> Result:
            nonlocal rounds
            problem.progress, rounds = progress, rounds + 1
            session.checkpoints.notes = notes_on(problem)
            try:
                return session.solve(problem, settings, afresh=rounds > 1 or is_other_shape)
            finally:
                problem.progress = None

        notes = session.checkpoints.stored_notes()
        if (
            notes is None
            and isinstance(options.start, Solution)
            and not isinstance(options.start, SavedSolution)
        ):
            notes = {**options.start.notes, "profile": options.start._result.profile}
        refiner.resolution = taken_up(crossing, notes)
        refiner.weights = ChannelWeights.from_notes(notes, notes.get("profile")) if notes else None
        # A start at another Λ, or with other fixed poles or spins, has only its weights to give.
        is_padded = bool(notes and notes.get("setup") == _setup(crossing) and refiner.resolution is None)
        is_other_shape = is_padded or bool(options.start and refiner.weights and refiner.resolution is None)
        if is_padded:
            refiner.weights = None
        checked = refiner.optimum(crossing, build, solve) if build else refiner.verdict(crossing, solve)
        assert checked.result is not None
        session.finish(checked.result)
    return checked


def notes_on(problem: CrossingProblem) -> dict[str, Any]:
    """What a checkpoint must say for another run to pose a `problem` of this shape, or to use its weights."""
    crossing = problem.crossing
    resolution = crossing.resolution and crossing.resolution.to_dict()
    return {"setup": _setup(crossing), "resolution": resolution, "labels": labels_of(problem)}


def _setup(crossing: Crossing) -> list[Any]:
    cut, sectors = crossing.truncation, [[sector.name, sector.spins] for sector in crossing.model.sectors]
    return [cut.derivatives, cut.fixed_poles, cut.fixed_spins and list(cut.spins), sectors]


def taken_up(crossing: Crossing, notes: Mapping[str, Any] | None) -> Resolution | None:
    """The poles and spins in the `notes` of a start, if they suit the `crossing`.

    Empty notes are of the truncation as it stands, as all those of release 0.1.0 are.
    """
    if notes is None:
        return None
    if not notes.get("resolution"):
        return Resolution({name: vectors.spins for name, vectors in crossing.sectors.items()})
    resolution = Resolution.from_dict(notes["resolution"])
    # An exclusion by a lower Λ holds for its own point alone, and "allowed" would say nothing of this Λ.
    is_padded = resolution.lower_order(crossing.truncation.derivatives)
    return resolution if notes["setup"] == _setup(crossing) and not is_padded else None
