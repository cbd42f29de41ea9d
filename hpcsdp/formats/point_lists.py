"""Tables of points: the lists that a scan reads, and the CSV that it writes."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from hpcsdp.errors import InputError
from hpcsdp.formats import settings_files


def read_points(path: str, names: Sequence[str]) -> list[tuple[str, list[str]]]:
    """Each point's values as text, after its place in the file.

    Commas, semicolons, tabs or spaces part the values, and `#` starts a comment. Under a header the columns
    may come in any order and with others among them, so that a scan's CSV can be read back.
    """
    points, columns, delimiter, width = [], None, "", len(names)
    for number, line in enumerate(settings_files.read_text(path).splitlines(), 1):
        line, place = (
            line.partition("#")[0].replace("\u00a0", " ").replace("\u2212", "-"),
            f"{path}, line {number}",
        )
        if hint := re.fullmatch(r"sep=(.)", line):
            delimiter = hint[1]
        if hint or not line.strip(' \t,;"\x1a'):
            continue
        delimiter = delimiter or next((mark for mark in ";\t," if mark in line.strip()), " ")
        try:
            cells = (
                line.split()
                if delimiter in " \t"
                else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            )
        except csv.Error as error:
            raise InputError(f"{place}: {error}.") from None
        cells = [cell.strip().strip('"') for cell in cells]
        if columns is None and cells[0][:1].isalpha():
            columns, width = _columns(cells, names, place), len(_filled(cells))
            continue
        if len(_filled(cells)) > width or len(cells) <= max(columns := columns or list(range(len(names)))):
            raise InputError(
                f"{place}: expected {width} values ({', '.join(names)}), found {len(_filled(cells))}."
            )
        # Where commas do not part the values, spreadsheets use them for decimal points.
        points.append((place, [cells[index].replace(",", ".") for index in columns]))
    if not points:
        raise InputError(f"{path}: there is no point in this file.")
    return points


def _filled(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _columns(header: list[str], names: Sequence[str], place: str) -> list[int]:
    header = [cell.lower() for cell in header]
    for name in names:
        if header.count(name.lower()) != 1:
            raise InputError(f"{place}: the header must name each of {', '.join(names)} once.")
    return [header.index(name.lower()) for name in names]


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    out = io.StringIO()
    writer = csv.DictWriter(out, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return out.getvalue()
