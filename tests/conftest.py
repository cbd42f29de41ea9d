"""Fixtures for running hpcsdp as its users do."""

import os
import sys
from pathlib import Path

import pytest
from answering import answer, refusal  # noqa: F401
from launching import launch, on_ranks


@pytest.fixture(scope="session")
def cases():
    """The folder of reference cases, which holds sdpb/ and bootstrap/."""
    folder = os.environ.get("HPCSDP_CASES")
    if not folder:
        pytest.skip("needs the reference cases: set HPCSDP_CASES")
    assert Path(folder).is_dir(), f"HPCSDP_CASES={folder} is not a folder"
    return Path(folder).resolve()


@pytest.fixture
def mpirun(tmp_path):
    """mpirun(ranks, *arguments of python, env=, timeout=, check=True), run in tmp_path."""

    def run(ranks, *arguments, cwd=tmp_path, **options):
        return launch([*on_ranks(ranks), sys.executable, *arguments], cwd=cwd, **options)

    return run


@pytest.fixture
def hpcsdp(tmp_path):
    """hpcsdp(*arguments, ranks=None, env=, timeout=, check=True): the command, run in tmp_path."""

    def run(*arguments, ranks=None, cwd=tmp_path, **options):
        return launch([*on_ranks(ranks), sys.executable, "-m", "hpcsdp", *arguments], cwd=cwd, **options)

    return run


@pytest.fixture(scope="session")
def linked_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("linked programs")
    launch([sys.executable, "-m", "hpcsdp", "link", folder], cwd=folder)
    return folder


@pytest.fixture
def linked(linked_folder, tmp_path):
    """linked(program, *arguments, ranks=None, env=, timeout=, check=True): a drop-in, run in tmp_path."""

    def run(program, *arguments, ranks=None, cwd=tmp_path, **options):
        return launch([*on_ranks(ranks), linked_folder / program, *arguments], cwd=cwd, **options)

    return run
