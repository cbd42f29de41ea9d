"""The allowed region of a model at ascending Λ: its extents, those of observables, and its boundary."""

from __future__ import annotations

import json
import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcsdp.cft import Crossing, Model, Truncation
from hpcsdp.cft.crossing.ope import OpeBound
from hpcsdp.cft.model.equations import fraction, text
from hpcsdp.errors import InputError
from hpcsdp.formats.files.journal import JOURNAL
from hpcsdp.formats.files.replacing import may_replace
from hpcsdp.formats.results.island_files import FORMAT, RECORD, VERSION, parsed_island
from hpcsdp.navigator import Call, ModelFamily
from hpcsdp.navigator.box import Box
from hpcsdp.navigator.islands.charting import Chart
from hpcsdp.navigator.islands.expedition import Expedition
from hpcsdp.navigator.islands.exploring import Brief, Explorer
from hpcsdp.navigator.islands.observables import Observable, group_of
from hpcsdp.navigator.islands.records import ARC, CENTRE, Piece, Record, words
from hpcsdp.navigator.islands.saving import FOLDER, DiveCheckpoints
from hpcsdp.pmp.numbers import Number, as_list, located
from hpcsdp.workflows import models
from hpcsdp.workflows.console import Console, Verbose
from hpcsdp.workflows.island_results import FIGURES, TABLES, IslandResult, boundary_file, level_facts
from hpcsdp.workflows.outputs import journal_in
from hpcsdp.workflows.ranks import communicator
from hpcsdp.workflows.settings import PathLike, settings_from

# Finer than this, the few poles of a search and its steps in double precision are not enough.
_FINEST = 1e-5
# An island has four ends and four arcs, so more groups would wait.
_MOST_GROUPS = 4


def island(
    model: Model,
    truncation: Truncation | int | Sequence[Truncation | int],
    start: models.At,
    *,
    box: Sequence[Any] | Mapping[str, Any] | None = None,
    pair: Sequence[str] | None = None,
    observables: Sequence[models.Ope] = (),
    extents_only: bool = False,
    tolerance: Number = "0.01",
    kind: str | None = None,
    out_dir: PathLike | None = None,
    group_size: int | None = None,
    cache: PathLike | None = None,
    callback: Callable[[dict[str, Any]], object] | None = None,
    verbose: Verbose = False,
    comm: Any = None,
    **settings: Any,
) -> IslandResult:
    """Find the allowed region of a `model` near a point, its extents and its boundary. The search is local.

    Args:
        truncation: Λ or a Truncation, or a list of them. Each island starts from the one of the next lower Λ.
        start: a value for each parameter, in order or by name. It may be excluded.
        box: the ranges to search, in order or by name. One number fixes a parameter.
        pair: the two parameters in whose plane the boundary is traced; by default the first two that vary.
        observables: more extents to find: "C_T", "C_J", the name of an isolated operator for its OPE
            coefficients, or (sector, spin, dimension).
        extents_only: trace no boundary.
        tolerance: the accuracy of the boundary and the ends, as a fraction of the island's radius.
        kind: the navigator, "gff" or "sigma".
        out_dir: a folder for the journal, island.json, the figure, the boundaries and the tables. The same
            call goes on from the journal, and so does one with more Λ, more observables or the boundary too.
        group_size: the ranks that solve together; by default enough for at most four groups.
        cache: a folder that keeps tables of blocks.
        callback: gets the journal's entry for each piece of work when it is done, on the root.
        settings: with `verbose` and `comm`, the solver's settings, as for `solve`.
    """
    console, model = Console.of(verbose, comm := communicator(comm)), models.as_model(model)
    chosen, folder = settings_from(settings), Path(out_dir) if out_dir else None
    families = _families(model, truncation, kind, None if cache is None else Path(cache))
    lowest = next(iter(families.values()))
    crossing = lowest.crossing(first := lowest.values(start, "`start`"))
    region, accuracy = Box(lowest, first, box), float(fraction(tolerance))
    if not _FINEST <= accuracy <= 0.2:
        raise InputError(f"`tolerance` is a fraction of the island's radius, from {_FINEST:g} to 0.2.")
    if str(chosen.method) != "adaptive":
        raise InputError("an island needs the adaptive method: leave `method` out.")
    axes, watched = _pair(lowest, region, pair), _observables(crossing, observables)
    wanted: dict[str, tuple[int, Sequence[int]]] = {region.names[k]: (k, (1, -1)) for k in region.axes}
    for own in watched:
        wanted |= {name: (k, own.signs(crossing)) for k, name in enumerate(own.names, len(first))}
    size = math.ceil(comm.size / _MOST_GROUPS) if group_size is None else group_size
    if not 1 <= size <= comm.size:
        raise InputError(f"`group_size={size}` needs as many ranks, but there are {comm.size}.")

    facts = models.model_facts(model, lowest.truncation)
    facts = {key: facts[key] for key in ("model", "variant", "dim")} | {
        "assumptions": model.signature,
        "navigator": lowest.kind,
        "parameters": list(region.names),
        "pair": [region.names[axis] for axis in axes],
        "box": [words(ends) for ends in region.ranges],
        "start": words(first),
        "tolerance": text(fraction(tolerance)),
        **_fixed(lowest.truncation),
    }
    team = Expedition(comm, size, repr(replace(chosen, max_runtime=None)))
    traced = [] if extents_only else axes
    charts = [Chart(cut, region, traced, wanted, accuracy, team.records) for cut in families]
    _check_folder(folder, list(families), console)
    with ExitStack() as stack:
        journal = stack.enter_context(journal_in(folder, "island", facts, console))
        with comm.shared_errors():
            if journal:
                team.resume(journal, len(first))
        console.say(f"{models.heading(crossing, list(wanted))}: {team.groups.count} group(s) of ranks")
        console.say(f"{len(team.records)} piece(s) of work in the journal\n" if team.records else "")
        stop = stack.enter_context(
            team.stops(
                console.signals() if folder or console.owns_process else None,
                console.deadline(chosen.max_runtime),
            )
        )
        brief = Brief(region.ranges, [region.axes.index(axis) for axis in axes], watched, accuracy)
        solver = replace(chosen, max_runtime=None) if console.owns_process else chosen
        group, setup = team.groups.comm, json.dumps(facts, sort_keys=True)
        saving = None
        if folder:
            saving = DiveCheckpoints(folder / FOLDER, team.groups.index, setup, group, console.warn)
        explorer = Explorer(
            families.__getitem__, brief, solver, group, stop, console.warn, _narrator(console), saving
        )

        def show(piece: Piece, record: Record) -> None:
            console.say(_line(piece, record, wanted))
            if callback:
                callback(record.entry(piece))

        for count, chart in enumerate(charts, 1):
            goes_on = team.chart(
                chart, charts[count - 2] if count > 1 else None, first, explorer, journal, show
            )
            levels = comm.bcast([level_facts(done) for done in charts[:count]] if comm.is_root else [])
            result = _result(facts, model, watched, levels, folder)
            with comm.shared_errors():
                if folder and comm.is_root:
                    result.write(folder)
            if not goes_on:
                break
    console.say()
    for caveat in result.caveats:
        console.warn(caveat)
    return result


def _families(model: Model, truncation: Any, kind: str | None, cache: Path | None) -> dict[int, ModelFamily]:
    listed: list[Any] = (
        [truncation]
        if isinstance(truncation, Truncation | numbers.Integral)
        else as_list(truncation, "`truncation`")
    )
    cuts = sorted(map(models.as_truncation, listed), key=lambda cut: cut.derivatives)
    families = {cut.derivatives: ModelFamily(model, cut, kind, cache) for cut in cuts}
    if not cuts or len(families) < len(cuts):
        raise InputError("an island needs at least one lambda, and each only once.")
    if any(_fixed(cut) != _fixed(cuts[0]) for cut in cuts):
        raise InputError("poles and spins that are fixed must be the same at each lambda.")
    return families


def _fixed(cut: Truncation) -> dict[str, Any]:
    poles = {"kappa": cut.kappa, "order": cut.order} if cut.fixed_poles else {}
    return poles | ({"spins": list(cut.spins)} if cut.fixed_spins else {})


def _pair(family: ModelFamily, box: Box, pair: Sequence[str] | None) -> list[int]:
    """The axes of the boundary; none if only one parameter varies."""
    if pair is None:
        return box.axes[:2] if len(box.axes) > 1 else []
    names = [pair] if isinstance(pair, str) else as_list(pair, "`pair`")
    axes = [box.names.index(family.name(name)) for name in names]
    if len(axes) != 2 or len(set(axes) & set(box.axes)) != 2:
        raise InputError("`pair` must name two parameters that vary within the box.")
    return axes


def _observables(crossing: Crossing, given: Sequence[models.Ope]) -> list[Observable]:
    model, found = crossing.model, dict[str, Observable]()
    for item in [given] if isinstance(given, str) else as_list(given, "`observables`"):
        with located("`observables`"):
            own = _observable(model, item)
            OpeBound(own.operators, direction=[1] * len(own.names)).check(crossing)
            if len(own.names) > 1 and not own.group:
                raise InputError(f"{own.key} has several OPE coefficients, and so must be isolated.")
            if taken := set(own.names) & set(model.parameters):
                raise InputError(f"{min(taken)} is a parameter already.")
        found[own.key] = own
    return list(found.values())


def _observable(model: Model, item: models.Ope) -> Observable:
    known = ["C_T", *(f"C_{name}" for name in model.currents), *model.isolated]
    if isinstance(item, str) and item.count(",") != 2 and item not in (*known, *model.externals):
        raise InputError(f"'{item}' is not SECTOR,SPIN,DIMENSION or one of {', '.join(known)}.")
    target = models.Target.of(model, item)
    assert target is not None
    operators, group = target.bound.operators, group_of(model, target.bound.operators)
    if target.bound.inverse:
        return Observable(str(item), (str(item),), operators, True, group)
    key, operators = (
        group or target.quantity.removeprefix("lambda^2(")[:-1],
        model.isolated.get(group, operators),
    )
    size, couplings = model.unknowns(operators[0]), model.couplings.get(group)
    plain = [key] if size == 1 else [f"{key}_{k}" for k in range(1, size + 1)]
    stems = [name.removeprefix("lambda").removeprefix("λ") for name in couplings] if couplings else plain
    names = ["lambda_" + "_".join(re.findall(r"[^\W_]+", word)) for word in stems]
    return Observable(
        key,
        tuple(names if len(set(names)) == size else [f"lambda_{k + 1}" for k in range(size)]),
        operators,
        False,
        group,
    )


def _result(
    facts: Mapping[str, Any],
    model: Model,
    watched: Sequence[Observable],
    levels: list[dict[str, Any]],
    folder: Path | None,
) -> IslandResult:
    labels = {
        own.key: rf"$C_{{{own.key[2:]}}}/C_{{{own.key[2:]}}}^{{\mathrm{{free}}}}$"
        for own in watched
        if own.inverse
    }
    caveats = [caveat for level in levels for caveat in level["caveats"]]
    if "spins" in facts or "kappa" in facts:
        caveats.append("The poles or spins were fixed, and the island is that of the truncated problem.")
    record = {"format": FORMAT, "version": VERSION, **facts, "labels": labels | dict(model.labels)}
    return IslandResult(parsed_island(record | {"caveats": caveats, "levels": levels}), folder)


def _check_folder(folder: Path | None, levels: Sequence[int], console: Console) -> None:
    """The files of an island are its own if they lie beside its journal."""
    with console.comm.shared_errors():
        for name in (RECORD, *FIGURES, *TABLES, *map(boundary_file, levels)):
            if folder and console.comm.is_root:
                if (path := folder / name).is_dir() or not may_replace(
                    path, lambda _: (folder / JOURNAL).exists()
                ):
                    raise InputError(
                        f"{path} has no journal beside it, so it stays. Move it, or use another `out_dir`."
                    )


def _narrator(console: Console) -> Callable[[Call, bool], None]:
    def tell(call: Call, is_step: bool) -> None:
        place = ", ".join(f"{float(value):.10g}" for value in call.point)
        what = "step" if is_step else f"solve of {call.iterations} iterations"
        console.say(f"    {what} at ({place}): {call.failure or f'{float(call.value):+.4e}'}", 2)

    return tell


def _line(piece: Piece, record: Record, wanted: Mapping[str, tuple[int, Sequence[int]]]) -> str:
    end = f"{'largest' if piece.sign > 0 else 'smallest'} {piece.name}"
    if piece.kind == CENTRE:
        place = ", ".join(f"{float(value):.10g}" for value in record.allowed or record.excluded or ())
        what, found = "centre", f"({place}) is {'allowed' if record.allowed else 'excluded'}"
    elif piece.kind == ARC:
        what, found = f"boundary from the {end}", f"{len(record.points)} points"
    else:
        points = {"allowed": record.allowed, "excluded": record.excluded}
        values = [
            f"{float(point[wanted[piece.name][0]]):.10g} is {key}" for key, point in points.items() if point
        ]
        what, found = end, ", ".join(values)
    found = f"failed: {record.note}" if record.note else found + ", at a wall" * (record.status == "wall")
    cost = f"{record.iterations} iterations, {record.seconds:.0f} s"
    return f"lambda {piece.derivatives}, {what}: {found} ({cost})"
