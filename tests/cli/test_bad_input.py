"""Each kind of bad input gets one message, and status 1 on every rank. As a script, this is a rank."""

import contextlib
import gzip
import io
import json
import os
import sys
import zipfile
from pathlib import Path

import pytest
from problem_texts import JSON, TEXTS, XML

from hpcsdp.cli.main import main
from hpcsdp.parallel import world


def one_block(polynomials, **keys):
    blocks = [{"polynomials": [[[[1], [1]]]]}, {"polynomials": polynomials, **keys}]
    return json.dumps({"objective": [0, 1], "PositiveMatrixWithPrefactorArray": blocks})


def zipped(name):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr(name, "{}")
    return data.getvalue()


LINE = [[1], [0, 1]]
FILES = {
    "missing.json": (None, "no such file"),
    "empty.xml": ("", "the file is empty"),
    "short.json": (JSON[:700], "cut short"),
    "short.m": (TEXTS["m"][:-60], "cut short"),
    "short.xml.gz": (gzip.compress(XML.encode())[:-20], "cut short"),
    "number.xml": (XML.replace("0.125", "0.1.25"), "block 0: entry (0, 0), polynomial 1, coefficient of x^4"),
    "long.json": (one_block([[[[1], ["1" * 300_000 + "x"]]]]), "is not a decimal number"),
    "mark.json": (one_block([[[[1], ["1`" + "1" * 300_000 + "x"]]]]), "is not a decimal number"),
    "lopsided.json": (one_block([[LINE, LINE], [LINE[::-1], LINE]]), "block 1: entries (0, 1) and (1, 0)"),
    "ragged.json": (one_block([[LINE, LINE], [LINE]]), "block 1: the matrix is not square"),
    "length.json": (one_block([[LINE * 2]]), "block 1: each entry has 4 polynomials but the objective has 2"),
    "pole.json": (
        one_block([[LINE]], prefactor={"constant": 1, "base": 0.5, "poles": [2]}),
        "positive x = 2",
    ),
    "entity.xml": (XML.replace("<sdp>", '<!DOCTYPE sdp [<!ENTITY x "1">]><sdp>'), "not expanded"),
    "degree.json": (one_block([[[[1], [1] * 2002]]]), "block 1: the degree is 2,001, above the limit"),
    "size.json": (one_block([[]] * 401), "block 1: the size of the matrix is 401, above the limit"),
    "exponent.json": (one_block([[[[1], ["1e1000001"]]]]), "beyond the limit of ±1000000"),
    "nesting.json": (JSON.replace('"0.125"', "[" * 5000), "nested too deeply"),
    "nesting.m": (TEXTS["m"].replace("0.007 x", "{" * 5000), "nested brackets is 33, above the limit"),
    "itself.nsv": ("itself.nsv\0", "includes itself"),
    "outside.zip": (zipped("../control.json"), "points outside the archive"),
    "other.h5": (JSON, "not a problem file of hpcsdp"),
}
FLAGS = {
    "--precison=64": "Did you mean --precision?",
    "--precision=20000": "outside the range from 1 to 16384",
    "--dualityGapThreshold=1e-2000000": "beyond the limit",
    "--maxIterations=1e3": "expected a whole number",
    "--stepLengthReduction=1": "must be below 1",
    f"--maxComplementarity={'1' * 100_000}x": "expected a decimal number",
    "--paramFile=missing": "missing: cannot read",
    "--config=legacy.yaml": "legacy.yaml, line 1: the value is in an unknown encoding",
    "--initialCheckpointDir=missing": "found neither a checkpoint",
}
COMMANDS = [[name] for name in FILES] + [["good.json", flag] for flag in FLAGS]


def refusals():
    for words in COMMANDS:
        with contextlib.redirect_stderr(io.StringIO()) as said:
            status = main(["solve", *words, "--verbosity=0"])
        yield status, said.getvalue()


@pytest.mark.parametrize("ranks", [1, 3])
def test_one_message_and_nothing_written(ranks, mpirun, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    contents = {name: content for name, (content, _) in FILES.items() if content is not None}
    for name, content in (contents | {"good.json": JSON, "legacy.yaml": b"outDir: \xe9t\xe9"}).items():
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    if ranks == 1:
        found = [list(refusals())]
    else:
        tests = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
        found = json.loads(mpirun(ranks, __file__, env={"PYTHONPATH": tests}, timeout=300).stdout)

    wanted = [(name, cause) for name, (_, cause) in FILES.items()] + [(cause,) for cause in FLAGS.values()]
    for fragments, *outcomes in zip(wanted, *found, strict=True):
        statuses, said = zip(*outcomes, strict=True)
        assert statuses == (1,) * ranks, fragments
        (message,) = "".join(said).splitlines()
        assert all(fragment in message for fragment in fragments) and len(message) < 400
    assert not [path for path in tmp_path.glob("*/*") if path.is_file()]


if __name__ == "__main__":
    if everyone := world().gather(list(refusals())):
        json.dump(everyone, sys.stdout)
