"""Checkpoints of an island's dives, which spare a resumed job or another group its cold solve.

They only save time. So one that is damaged, or that belongs to another search, is passed over.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from fractions import Fraction
from pathlib import Path

from hpcsdp.cft.crossing.resolution import Resolution
from hpcsdp.cft.ladder import ChannelWeights
from hpcsdp.checkpoints import snapshots
from hpcsdp.checkpoints.saving import write_snapshot
from hpcsdp.errors import HpcsdpError, InputError
from hpcsdp.formats.files.store import Stored
from hpcsdp.navigator.families import Values
from hpcsdp.navigator.islands.records import CENTRE, END, Errand, Piece, words
from hpcsdp.navigator.pilot import Pilot
from hpcsdp.parallel.comm import Comm
from hpcsdp.pmp import Sdp
from hpcsdp.pmp.fingerprint import Fingerprint
from hpcsdp.solver import Snapshot

FOLDER, _KIND = "checkpoints", "island"
_INTERVAL = 120  # seconds


@dataclass(frozen=True)
class SavedDive:
    """It was at a `place`, at work on a `piece`."""

    piece: Piece
    place: Values
    resolution: Resolution
    weights: ChannelWeights | None
    stored: Stored

    def start(self, sdp: Sdp) -> Snapshot | None:
        """Collective."""
        if Fingerprint.of(sdp).shape_difference(Fingerprint(**self.stored.header["problem"])):
            return None
        with contextlib.suppress(InputError, OSError):  # Its group may have replaced it since.
            return Snapshot(snapshots.read_snapshot(self.stored, sdp).point)
        return None


class DiveCheckpoints:
    """In a `folder`, one of the centre and one for each `group`. All is collective over that group's `comm`.

    `setup` tells this search from others.
    """

    def __init__(self, folder: Path, group: int, setup: str, comm: Comm, warn: Callable[[str], None]) -> None:
        self._folder, self._group, self._setup, self._comm, self._warn = folder, group, setup, comm, warn
        self._saved, self._works = time.monotonic(), True

    def save_if_due(self, piece: Piece, pilot: Pilot) -> None:
        if self._comm.bcast(time.monotonic() - self._saved > _INTERVAL):
            self.save(piece, pilot)

    def save(self, piece: Piece, pilot: Pilot) -> None:
        """Nothing if the `pilot` has no dive."""
        refiner, dive = pilot.evaluator.refiner, pilot.dive
        if not (self._works and dive and refiner.resolution):
            return
        weights = refiner.weights
        notes = {
            "setup": self._setup,
            "piece": asdict(piece),
            "place": words(dive.place),
            "resolution": refiner.resolution.to_dict(),
            **({"labels": [weights.derivatives, weights.channels]} if weights else {}),
        }
        name = CENTRE if piece.kind == CENTRE else f"group-{self._group}"
        snapshot = Snapshot(dive.start.point, profile=weights.profile if weights else None)
        try:
            with self._comm.shared_errors():
                self._folder.mkdir(exist_ok=True)
            write_snapshot(self._folder / f"{name}.h5", _KIND, snapshot, dive.program.sdp, notes)
        except (HpcsdpError, OSError) as error:
            self._warn(f"the search goes on without checkpoints: {error}")
            self._works = False
        self._saved = time.monotonic()

    def nearest(self, task: Errand, names: Sequence[str]) -> SavedDive | None:
        """That of the same piece, or else the best at the highest Λ up to its own, by `names` of axes."""
        piece = task.piece

        def rank(saved: SavedDive) -> tuple[bool, int, float]:
            if piece.kind == END and not piece.count and piece.name in names:
                way = -piece.sign * float(saved.place[names.index(piece.name)])
            else:
                way = math.dist(saved.place, task.start)
            return saved.piece != piece, -saved.piece.derivatives, way

        paths = self._comm.bcast(sorted(self._folder.glob("*.h5")) if self._comm.is_root else [])
        found = (saved for path in paths if (saved := self._read(path)))
        return min((s for s in found if s.piece.derivatives <= piece.derivatives), key=rank, default=None)

    def _read(self, path: Path) -> SavedDive | None:
        with contextlib.suppress(InputError, OSError):
            stored = Stored(path, _KIND, self._comm)
            if (notes := stored.header["notes"])["setup"] == self._setup:
                return SavedDive(
                    Piece(**notes["piece"]),
                    tuple(map(Fraction, notes["place"])),
                    Resolution.from_dict(notes["resolution"]),
                    ChannelWeights.from_notes(notes, snapshots.profile_in(stored.header)),
                    stored,
                )
        return None
