"""A picture of a navigator's search: its path, and the value call by call."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.errors import InputError
from hpcsdp.formats.scan_plots import LABELS, MARKS, Rows

_FORMATS = (".png", ".pdf", ".svg")


def check_plot_path(path: Path) -> None:
    """Before the search, so that a slip of the pen does not show only at its end."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the name of a plot must end in one of {', '.join(_FORMATS)}.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: the plot needs a file's name in a folder that exists.")


def plot_path(path: Path, title: str, rows: Rows, varied: Sequence[str]) -> None:
    """A row has the parameters by name, `value` and `verdict`. The path is over the first two that vary."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.2), dpi=110, layout="constrained")
    figure.suptitle(title, parse_math=False)
    plane, history = figure.subplots(1, 2)
    verdicts = np.array([row["verdict"] for row in rows], str)
    value = np.array([float(row["value"] or "nan") for row in rows])
    x, *others = (np.array([float(row[name]) for row in rows]) for name in varied)

    _draw(plane, x, others[0] if others else value, verdicts)
    names = [LABELS.get(name, name) for name in (*varied, "navigator")]
    plane.set(xlabel=names[0], ylabel=names[1])
    plane.ticklabel_format(useOffset=False)
    if rows:
        plane.annotate(
            "start", (x[0], (others[0] if others else value)[0]), (4, 4), textcoords="offset points"
        )
        plane.legend(frameon=False)

    _draw(history, np.arange(1, len(rows) + 1), np.abs(value), verdicts)
    history.set(xlabel="call", ylabel="|navigator|", yscale="log" if (np.abs(value) > 0).any() else "linear")
    figure.savefig(path)


def _draw(axes: Any, x: Any, y: Any, verdicts: Any) -> None:
    axes.plot(x, y, color="#c4c4c4", linewidth=0.8, zorder=0)
    for verdict, marks in MARKS.items():
        if (chosen := verdicts == verdict).any():
            axes.scatter(x[chosen], y[chosen], label=verdict, **marks)
