"""Impose positivity at some points, solve, add points where the functional dips, and repeat.

The input is a functions file, or any polynomial matrix program. The exit status is 0 for an answer (optimal,
infeasible or unbounded) and 1 for a limit; running the same command again goes on from the checkpoint.
"""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcsdp import __version__
from hpcsdp.cli import values
from hpcsdp.cli.flags import CONFIG, JSON, PARAM_FILE, VERBOSITY, Flag, Options, adapted
from hpcsdp.cli.solver_flags import SOLVER_FLAGS, given_settings, mention_unused
from hpcsdp.cli.supervision import SUPERVISION_FLAGS
from hpcsdp.cli.terminal import Terminal

if TYPE_CHECKING:
    from hpcsdp.outer_limits.result import OuterResult, OuterSettings
    from hpcsdp.parallel import Comm

FLAGS = [
    Flag(
        "functions",
        "a functions file, or a polynomial matrix program: .json, .xml, .m or .nsv",
        values.path,
        metavar="INPUT",
        aliases=("input",),
        positional=True,
        required=True,
    ),
    Flag("points", "JSON file with the first points of each block (chosen)", values.path, metavar="FILE"),
    Flag(
        "out",
        "the output file (INPUT without its extension, and _out.json)",
        values.path,
        short="o",
        metavar="FILE",
    ),
    Flag("plot", "draw the functional round by round: a .png, .pdf or .svg", values.path, metavar="FILE"),
    Flag(
        "dualityGapReduction",
        "divide the threshold by this when nothing dips",
        values.positive,
        "1024",
        metavar="X",
    ),
    Flag(
        "meshThreshold", "halve a cell of the mesh that bends by more", values.positive, "0.001", metavar="X"
    ),
    Flag("useSVD", "make the functions orthonormal first", values.boolean, True, metavar="BOOL"),
    CONFIG,
    PARAM_FILE,
    VERBOSITY,
    JSON,
    *adapted(
        SOLVER_FLAGS,
        method={"help": "classic, or adaptive for the feasible part of each round"},
        maxIterations={"help": "steps allowed towards each threshold (500)"},
    ),
    *adapted(
        [flag for flag in SUPERVISION_FLAGS if flag.name != "profile"],
        checkpointDir={
            "help": "save here and resume from here (the output, or else the input, as .ck); '' for none"
        },
        initialCheckpointDir={"help": "start from this checkpoint"},
        noFinalCheckpoint={"help": "save only at the interval, or when a signal ends the run"},
    ),
]


def run(options: Options, comm: Comm, without_optimum: int = 0) -> int:
    """`without_optimum` is the exit status for a problem that is infeasible or unbounded."""
    from hpcsdp.cli.outer_watch import OuterWatch
    from hpcsdp.formats.function_files import read_points
    from hpcsdp.formats.outer_output import claim_output, write_output
    from hpcsdp.outer_limits import driver
    from hpcsdp.outer_limits.account import Account
    from hpcsdp.outer_limits.checkpoints import OuterCheckpoints
    from hpcsdp.outer_limits.plot import Plot
    from hpcsdp.outer_limits.result import OWN_SETTINGS, OuterSettings
    from hpcsdp.outer_limits.tables import load_source

    terminal = Terminal(options, comm)
    own = {key: getattr(options, key) for key in OWN_SETTINGS}
    settings = OuterSettings(**given_settings(options), **own)
    if options.checkpoint_dir is None:
        options.checkpoint_dir = f"{stem(options.out or options.functions)}.ck"
    options.out = options.out or f"{stem(options.functions)}_out.json"
    source = load_source(options.functions, comm)
    with comm.shared_errors():
        points = read_points(options.points) if options.points else None
        plots = [Plot(options.plot)] if options.plot else []
        if comm.is_root:
            claim_output(Path(options.out))
    _open(options, settings, terminal, comm)

    watch = OuterWatch(settings.max_runtime, comm)
    checkpoints = OuterCheckpoints(
        options.checkpoint_dir,
        comm,
        terminal.say,
        terminal.warn,
        initial=options.initial_checkpoint_dir,
        interval=options.checkpoint_interval,
        final=not options.no_final_checkpoint,
    )
    with checkpoints, watch.signals:
        watchers = [watch, Account(terminal.say, terminal.warn), checkpoints, *plots]
        result = driver.solve(source, settings, comm, points, watchers, checkpoints.load(), options.points)
        content = _content(result, options, settings)
        if "optimal" in content:
            terminal.say(f"optimal: {content['optimal']}")
        terminal.say(f'Saving solution to "{options.out}"')
        with comm.shared_errors():
            if comm.is_root:
                write_output(Path(options.out), content)
    status = (
        without_optimum if result.reason.name in ("INFEASIBLE", "UNBOUNDED") else int(not result.is_answer)
    )
    facts = {"rounds": result.rounds, "iterations": result.iterations, "out": options.out}
    terminal.result(content | facts, _closing(result), level=int(result.reason.name == "OPTIMAL"))
    return watch.signals.exit_status or status


def stem(path: str) -> str:
    """The path without its extension, and without one of compression after that."""
    from hpcsdp.formats.streams import COMPRESSIONS

    name = Path(path).absolute() if Path(path).name in ("", "..") else Path(path)
    return str((name.with_suffix("") if name.suffix.lower() in COMPRESSIONS else name).with_suffix(""))


def _open(options: Options, settings: OuterSettings, terminal: Terminal, comm: Comm) -> None:
    ranks = f"{comm.size} rank{'s' * (comm.size > 1)}"
    terminal.say(
        f"Outer_Limits started at {time.strftime('%Y-%b-%d %H:%M:%S')} (hpcsdp {__version__}, {ranks})"
    )
    terminal.say(f'functions file  : "{options.functions}"\nout directory   : "{options.out}"\n\nParameters:')
    for name, value in _options(options, settings).items():
        terminal.say(f"{name:<28} = {value}")
    mention_unused(options, terminal)
    terminal.say()


def _options(options: Options, settings: OuterSettings) -> dict[str, str]:
    """The flags as SDPB's Outer Limits echoes them: all as strings, reals in the style of %g."""
    from hpcsdp.cli.record import used_settings
    from hpcsdp.mp import decimal, real
    from hpcsdp.outer_limits.relaxation import COLD_SCALE
    from hpcsdp.solver.settings import CLASSIC_MAX_COMPLEMENTARITY

    used = {
        "maxRuntime": 2**63 - 1,
        "maxSharedMemory": 0,
        "maxComplementarity": CLASSIC_MAX_COMPLEMENTARITY,
        "initialMatrixScalePrimal": COLD_SCALE,
        "initialMatrixScaleDual": COLD_SCALE,
        "initialCheckpointDir": options.checkpoint_dir,
        "points": "",
        "writeSolution": "",
        **used_settings(options, settings),
        "verbosity": options.verbosity,
        "useSVD": options.use_svd,
    }
    reals = {flag.name for flag in options.flags if flag.metavar == "X"}
    shown = {name: decimal(real(value, 128), 30) for name, value in used.items() if name in reals and value}
    return {
        name: str(value).lower() if isinstance(value, bool) else str(value)
        for name, value in (used | shown).items()
    }


def _content(result: OuterResult, options: Options, settings: OuterSettings) -> dict[str, Any]:
    """`optimal` and `y` appear only for a functional that is positive, so that no script takes a stray iterate."""
    from hpcsdp.mp import decimal, decimal_digits
    from hpcsdp.outer_limits.driver import EXTRA_BITS

    content: dict[str, Any] = {}
    if result.positive and result.reason.name != "UNBOUNDED":
        content["optimal"] = decimal(result.objective, decimal_digits(result.precision))
        content["y"] = [decimal(value, decimal_digits(result.precision + EXTRA_BITS)) for value in result.z]
    echo = _options(options, settings) | {"precision_actual": str(result.precision)}
    return content | {"terminateReason": str(result.reason), "options": echo}


def _closing(result: OuterResult) -> str:
    from hpcsdp.mp import decimal

    after = f"after {result.rounds} round{'s' * (result.rounds != 1)} and {result.iterations} iterations"
    words = {
        "OPTIMAL": f"the optimum is {decimal(result.objective, 32)}, to a gap of {decimal(result.duality_gap, 2)}",
        "DUAL_FEASIBLE": "a functional is positive everywhere",
        "PRIMAL_FEASIBLE": "the primal constraints hold, so the objective is bounded",
        "INFEASIBLE": "no functional is positive even at the points chosen",
        "UNBOUNDED": "functionals that are positive everywhere take the objective beyond any scale of the data",
    }.get(
        result.reason.name,
        "there is no answer yet. The same command goes on from the checkpoint, if one was saved",
    )
    return f"-----{result.reason}-----\n{after.capitalize()}, {words}."
