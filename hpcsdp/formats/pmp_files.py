"""A problem that stays in its files. One pass finds the blocks; a rank then reads back only its own."""

from __future__ import annotations

import importlib
import itertools
import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hpcsdp.errors import InputError
from hpcsdp.formats.cutter import Cutter, Syntax
from hpcsdp.formats.nsv import listed_files
from hpcsdp.formats.spool import Spool
from hpcsdp.formats.streams import Stream, SyntaxFault, extension
from hpcsdp.parallel.comm import Comm
from hpcsdp.pmp import BlockShape, PolynomialMatrix, Problem, limits
from hpcsdp.pmp.numbers import column, located, same
from hpcsdp.pmp.problem import Blocks
from hpcsdp.pmp.program import Progress

MODULES = {".json": "pmp_json", ".xml": "pmp_xml", ".m": "pmp_mathematica"}


class _Span(NamedTuple):
    """Where a block lies in the text of its file, and what is known of it without reading it again."""

    offset: int
    size: int
    checksum: int
    shape: BlockShape
    length: int
    digits: int


@dataclass
class _File:
    name: Path
    path: str
    spans: list[_Span] = field(default_factory=list)
    vectors: dict[str, list[Any] | None] = field(default_factory=dict)


def _syntax(path: Path) -> Syntax:
    if extension(path) not in MODULES:
        raise InputError(f"a listed file must end in {', '.join(MODULES)} or .nsv")
    syntax: Syntax = importlib.import_module(f"hpcsdp.formats.{MODULES[extension(path)]}").SYNTAX
    return syntax


class FileBlocks(Blocks):
    def __init__(self, files: list[_File], max_poles: int | None, spool: Spool) -> None:
        self._places = [(file, number) for file in files for number in range(len(file.spans))]
        self.spans = [span for file in files for span in file.spans]
        self.shapes = [span.shape for span in self.spans]
        self._max_poles, self._spool = max_poles, spool

    def digits(self) -> int:
        return max(span.digits for span in self.spans)

    def path(self, index: int) -> str:
        return self._places[index][0].path

    def label(self, index: int) -> str:
        file, number = self._places[index]
        return f"{file.name}: block {number}"

    def fetch(self, indices: Sequence[int], precision: int) -> Iterator[PolynomialMatrix]:
        for _, run in itertools.groupby(indices, lambda index: id(self._places[index][0])):
            group = list(run)
            file = self._places[group[0]][0]
            with located(file.name):
                stream = self._spool if self._spool.is_complete else Stream(file.path)
            with stream:
                for index in group:
                    with located(self.label(index)):
                        block = self._read(stream, file, self.spans[index])
                    yield block

    def _read(self, stream: Stream | Spool, file: _File, span: _Span) -> PolynomialMatrix:
        text = stream.read_at(span.offset, span.size)
        if zlib.crc32(text) != span.checksum:
            raise InputError("the file has changed since it was opened")
        return _syntax(file.name).block(text).with_max_poles(self._max_poles)


def load_problem(path: Path, comm: Comm, progress: Progress | None, max_poles: int | None) -> Problem:
    """The ranks share the first pass file by file. Collective."""
    names: list[Path] = []
    with comm.shared_errors():
        if comm.is_root:
            names = listed_files(path)
    names, spool = comm.bcast(names), Spool(comm.size)
    # Every rank has to decompress a lone file anyway, so each does it once and keeps the text on disk.
    alone = len(names) == 1 and comm.bcast(comm.is_root and spool.suits(names[0]))
    mine = names if alone else names[comm.rank :: comm.size]
    with comm.shared_errors():
        files = list(_scan_all(mine, max_poles, spool if alone else None, progress))
    if not alone:
        shares = comm.allgather(files)
        files = [shares[i % comm.size][i // comm.size] for i in range(len(names))]

    blocks = FileBlocks(files, max_poles, spool)
    objective, normalization = (_agreed(files, key) for key in ("objective", "normalization"))
    if normalization is None and len(files) == 1:
        normalization = files[0].vectors["normalization"]
    problem = Problem(objective or [], blocks, normalization, name=str(path))
    for index, span in enumerate(blocks.spans):
        problem.check_length(index, span.length)
    problem.files = [file.path for file in files]
    return problem


def _scan_all(
    names: list[Path], max_poles: int | None, spool: Spool | None, progress: Progress | None
) -> Iterator[_File]:
    sizes = [os.path.getsize(name) if os.path.isfile(name) else 0 for name in names]
    done, total = 0, sum(sizes)

    def on_read(stream: Stream, data: bytes) -> None:
        if spool:
            spool.add(data)
        if progress and data:
            progress("reading", min(done + stream.consumed, total - 1), total)

    for name, size in zip(names, sizes, strict=True):
        with located(name):
            try:
                file = _scan(name, max_poles, on_read)
            except SyntaxFault as fault:
                with Stream(name) as stream:
                    raise InputError(f"{stream.place_of(fault.offset)}: {fault}") from None
        done += size
        yield file
    if progress:
        progress("reading", total, total)


def _scan(name: Path, max_poles: int | None, on_read: Callable[[Stream, bytes], None]) -> _File:
    """Check all but the digits of the blocks, holding one block at a time."""
    file, syntax = _File(name, os.path.realpath(name)), _syntax(name)
    with Stream(name) as stream:
        cutter = Cutter(stream, lambda data: on_read(stream, data))
        for offset, text in syntax.cut(cutter):
            try:
                block = syntax.block(text).with_max_poles(max_poles)
            except SyntaxFault as fault:
                raise SyntaxFault(f"block {len(file.spans)}: {fault}", offset + fault.offset) from None
            except InputError as error:
                raise InputError(f"block {len(file.spans)}: {error}") from None
            file.spans.append(
                _Span(offset, len(text), zlib.crc32(text), block.shape, block.length, block.digits)
            )
            limits.check("the number of blocks", len(file.spans), limits.MAX_BLOCKS)
            del block, text
        outline = cutter.finish()
    if not outline.strip():
        raise InputError("the file is empty")
    try:
        objective, normalization, places = syntax.outline(outline)
    except SyntaxFault as fault:
        raise SyntaxFault(str(fault), cutter.in_file(fault.offset)) from None
    if places != len(file.spans):
        raise InputError("a block is empty, or stands outside the list of blocks")
    if not (objective or normalization or places):
        raise InputError("the file holds no objective, no normalization and no block")
    file.vectors = {"objective": objective, "normalization": normalization}
    for key, vector in file.vectors.items():
        column(vector or [], 64, key)
    return file


def _agreed(files: list[_File], key: str) -> list[Any] | None:
    """The objective or the normalization, which several files may repeat."""
    given = [(file.name, vector) for file in files if (vector := file.vectors[key])]
    for name, vector in given[1:]:
        if not same(given[0][1], vector):
            raise InputError(f"Found different {key} vectors in input files: {given[0][0]} and {name}")
    return given[0][1] if given else None
