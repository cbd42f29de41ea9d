"""Commands that take a model, run in this process, with their JSON as the answer."""

import json

import pytest

from hpcsdp.cli.main import main

# A truncation that is solved in half a second.
TINY = ("--lambda", 5, "--kappa", 4, "--spins", "0-6")


@pytest.fixture
def answer(capsys, tmp_path, monkeypatch):
    """answer(*arguments) is the one JSON object that a command prints. Its standard error is under "said"."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([*map(str, arguments), "--json"])
        out, err = capsys.readouterr()
        assert status == 0, err
        return json.loads(out) | {"said": err}

    return run


@pytest.fixture
def refusal(capsys, tmp_path, monkeypatch):
    """refusal(*arguments) is the error of a command that must fail."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        assert main([*map(str, arguments), "--json"]) == 1
        out, err = capsys.readouterr()
        assert not out
        return err

    return run
