"""Where a run starts, and when it is saved."""

from __future__ import annotations

import contextlib
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcsdp.checkpoints import snapshots
from hpcsdp.checkpoints.directory import CURRENT, CheckpointDirectory, Tell, load_newest
from hpcsdp.checkpoints.text_start import read_text_point
from hpcsdp.errors import InputError
from hpcsdp.formats.files.replacing import beginning, check_output
from hpcsdp.formats.files.store import Damaged, Stored, write_store
from hpcsdp.parallel.comm import Comm
from hpcsdp.pmp.fingerprint import Fingerprint
from hpcsdp.pmp.sdp import Sdp
from hpcsdp.solver import Observer, Result, Snapshot, Solver, StepReport, TerminateReason

_KIND, HOT_START = "solve", "hot_start.h5"
# Until a save has been timed, a slow file system is assumed.
_SLOW_BYTES_PER_SECOND = 20e6


class Checkpoints(Observer):
    """Enter it, give `start` to the driver, and add it to the observers. Everything here is collective.

    With no `directory` nothing is saved. `initial` is where to start from, unless `directory` holds a
    checkpoint of a run of this problem that started there.
    """

    def __init__(
        self,
        directory: str | Path | None,
        comm: Comm,
        initial: str | Path | None = None,
        interval: float = 3600,
        final: bool = True,
        say: Tell = lambda text: None,
        warn: Tell = warnings.warn,
    ) -> None:
        self.comm, self.interval, self.final, self.say, self.warn = comm, interval, final, say, warn
        self.directory = CheckpointDirectory(directory, comm, _KIND, warn) if directory else None
        self.initial = Path(initial) if initial else None
        self.saved = False  # whether the directory holds the solver's present point
        self.notes: Mapping[str, Any] = {}  # saved with each checkpoint, fit for JSON
        self._origin: str | None = None
        self._problem: Fingerprint | None = None
        self._last_save = time.monotonic()
        self._save_seconds: float | None = None

    def __enter__(self) -> Checkpoints:
        if self.directory:
            self.directory.__enter__()
        return self

    def __exit__(self, *exception: object) -> None:
        if self.directory:
            self.directory.__exit__()

    def start(self, sdp: Sdp) -> Snapshot | None:
        """The snapshot to go on from, at the precision at which it was stored; None for a cold start."""
        if not self.directory and not self.initial:
            return None
        self._problem = Fingerprint.of(sdp)
        if self.initial and not self._is_own(self.initial):
            return self._start_from_initial(self.initial, sdp)
        assert self.directory
        if stored := self.directory.load(lambda stored: stored):
            self._origin = stored.header["origin"]
            return self._read(stored, sdp, f" Remove {self.directory.path}, or use another `checkpoint_dir`.")
        if self.initial or self._holds(self.directory.path, "X_matrix_0.txt"):
            return self._read_text(self.directory.path, sdp)
        if self._holds(self.directory.path, "checkpoint.json", "checkpoint.0"):
            self.warn(f"{_sdpb_binary(self.directory.path)} This run starts from the beginning.")
        return None

    def stored_notes(self) -> Mapping[str, Any] | None:
        """The `notes` of the checkpoint that a run is likely to start from, and under "profile" its weights.

        None if there is no start.
        """
        initial, own = self.initial, [self.directory.path] if self.directory else []
        if (
            initial
            and self._holds(initial.parent, initial.name)
            and not self._holds(own[0] if own else initial, CURRENT)
        ):
            return _notes_in(Stored(initial, _KIND, self.comm).header)
        for folder in own + ([initial, initial / "ck"] if initial else []):
            with contextlib.suppress(Damaged):  # `start` reports it
                header = load_newest(
                    folder, self.comm, _KIND, lambda stored: stored.header, lambda text: None
                )
                if header and (folder not in own or self._goes_on_from(header)):
                    return _notes_in(header)
        return None if initial is None else {}

    def _goes_on_from(self, header: Mapping[str, Any]) -> bool:
        return (
            not self.initial
            or self._is_own(self.initial)
            or header["origin"] == self.comm.bcast(str(self.initial.resolve()))
        )

    def afresh(self, sdp: Sdp) -> None:
        """In place of `start`, for a later problem `sdp` of the same run: it starts cold."""
        self._problem = None

    def _is_own(self, path: Path) -> bool:
        return self.comm.bcast(self.directory is not None and self.directory.path.resolve() == path.resolve())

    def _holds(self, folder: Path, *names: str) -> bool:
        return self.comm.bcast(self.comm.is_root and any((folder / name).is_file() for name in names))

    def _start_from_initial(self, initial: Path, sdp: Sdp) -> Snapshot:
        self._origin = self.comm.bcast(str(initial.resolve()))
        try:
            own = self.directory.load(lambda stored: stored) if self.directory else None
        except Damaged:
            self.warn(f"the checkpoints in `checkpoint_dir` are damaged. Starting from {initial} again.")
            own = None
        if own and own.header["origin"] == self._origin and self._is_this_problem(own):
            return self._read(own, sdp)
        if self._holds(initial.parent, initial.name):
            return self._read(Stored(initial, _KIND, self.comm), sdp)
        found = load_newest(initial, self.comm, _KIND, lambda stored: self._read(stored, sdp), self.warn)
        return found or self._read_text(initial, sdp)

    def _is_this_problem(self, stored: Stored) -> bool:
        assert self._problem
        return self._problem.matches(Fingerprint(**stored.header["problem"]))

    def _read(self, stored: Stored, sdp: Sdp, advice: str = "") -> Snapshot:
        assert self._problem
        if difference := self._problem.shape_difference(Fingerprint(**stored.header["problem"])):
            raise InputError(f"{stored.path} belongs to a problem of another shape: {difference}.{advice}")
        snapshot = snapshots.read_snapshot(stored, sdp)
        saved = f"saved after iteration {snapshot.iteration} at {snapshot.point.y.precision} bits"
        if self._is_this_problem(stored):
            self.say(f"Resuming from {stored.path}, {saved}.")
            return snapshot
        self.say(f"Hot start from {stored.path}, a checkpoint of another problem of this shape, {saved}.")
        return Snapshot(snapshot.point, points=snapshot.points, profile=snapshot.profile)

    def _read_text(self, folder: Path, sdp: Sdp) -> Snapshot:
        if not self._holds(folder, "y.txt", "x_0.txt"):
            if self._holds(folder, "checkpoint.json", "checkpoint.0"):
                raise InputError(_sdpb_binary(folder))
            raise InputError(f"`start`: found neither a checkpoint.h5 nor text solution files in {folder}.")
        point = read_text_point(folder, sdp)
        self.say(f"Hot start from the text solution in {folder}.")
        return Snapshot(point)

    def on_start(self, solver: Solver) -> None:
        self.saved = False

    def on_step(self, solver: Solver, report: StepReport) -> None:
        self.saved = False
        if self.directory and self.comm.bcast(time.monotonic() - self._last_save >= self.interval):
            self.save(solver)

    def on_finish(self, solver: Solver, result: Result) -> None:
        if self.directory and (self.final or result.reason is TerminateReason.SIGNAL):
            self.say(f'Saving checkpoint to    : "{self.directory.path}"')
            if not self.saved:
                self.save(solver)
        self._problem = None  # the next solve may be of another

    def on_failure(self, solver: Solver) -> None:
        if self.directory and solver.iterations and solver.method.recovers:
            self.say(f'Saving checkpoint to    : "{self.directory.path}"')
            self.save(solver)

    def save(self, solver: Solver) -> None:
        assert self.directory
        began, snapshot = time.monotonic(), solver.snapshot()
        self._problem = self._problem or Fingerprint.of(solver.sdp)
        header = {"origin": self._origin, **snapshots.header_of(snapshot, solver.settings, self._problem)}
        header |= {"notes": self.notes} if self.notes else {}
        self.saved = self.directory.save(header, snapshots.arrays_of(snapshot, solver.sdp))
        self._last_save = time.monotonic()
        self._save_seconds = self._last_save - began

    def seconds_to_save(self, solver: Solver) -> float:
        """A cautious estimate."""
        if not self.directory:
            return 0
        if self._save_seconds is not None:
            return 2 * self._save_seconds
        entries = sum(2 * size**2 for shape in solver.sdp.shapes for size in shape.matrix_sizes)
        size = 8 * solver.point.y.words * entries * (1 + len(solver.snapshot().points))
        return 0.2 + 0.02 * self.comm.size + size / _SLOW_BYTES_PER_SECOND


def write_hot_start(folder: Path, result: Result, notes: Mapping[str, Any]) -> None:
    """Keep in a `folder` the start that a `result` gives to nearby problems, with `notes`. Collective."""
    write_snapshot(folder / HOT_START, _KIND, result.hot_start, result.sdp, notes)


def write_snapshot(path: Path, kind: str, snapshot: Snapshot, sdp: Sdp, notes: Mapping[str, Any]) -> None:
    """Replace the checkpoint at a `path` in one step. Collective."""
    partial = path.with_name(f".{path.name}.partial")
    with sdp.comm.shared_errors():
        if sdp.comm.is_root:
            check_output(path, lambda path: beginning(path).startswith(b"hpcsdp checkpoint"))
            partial.unlink(missing_ok=True)
    header = {"origin": None, "notes": notes, **snapshots.header_of(snapshot, None, Fingerprint.of(sdp))}
    write_store(partial, kind, header, snapshots.arrays_of(snapshot, sdp), sdp.comm)
    with sdp.comm.shared_errors():
        if sdp.comm.is_root:
            partial.replace(path)


def _notes_in(header: Mapping[str, Any]) -> dict[str, Any]:
    return {**header.get("notes", {}), "profile": snapshots.profile_in(header)}


def _sdpb_binary(folder: Path) -> str:
    return (
        f"{folder} holds a binary checkpoint of SDPB, which only SDPB can read. To carry it over, run sdpb "
        "with --maxIterations=0 --writeSolution=x,y,X,Y and give its output folder to `start`."
    )
