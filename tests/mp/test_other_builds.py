"""The kernel's tests under the sanitizers, and on emulated CPUs with fewer instructions."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]


def kernel_tests(tree, *prefix, selection="", **environment):
    command = [
        *prefix,
        sys.executable,
        "-m",
        "pytest",
        "-xq",
        "-p",
        "no:cacheprovider",
        "tests/mp",
        "-k",
        selection,
    ]
    run = subprocess.run(command, cwd=tree, env=os.environ | environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-3000:] + run.stderr[-3000:]


def test_under_the_sanitizers(tmp_path):
    pytest.importorskip("nanobind", reason="needs nanobind, cmake and GCC to build the kernel")
    for folder in ("hpcsdp", "tests"):
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.so", "__pycache__")
        )
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    flags = "-O1 -fsanitize=address,undefined -fno-sanitize-recover=all"
    options = [
        f"-DPython_EXECUTABLE={sys.executable}",
        f"-DCMAKE_CXX_FLAGS_RELEASE={flags}",
        "-DCMAKE_CXX_COMPILER=g++",
    ]
    for step in (
        ["hpcsdp/mp/native", "-Bbuild", *options],
        ["--build", "build"],
        ["--install", "build", "--prefix", "."],
    ):
        subprocess.run(["cmake", *step], cwd=tmp_path, check=True)
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    # An editable install would send the import back to the checkout.
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nsys.meta_path = [f for f in sys.meta_path if 'hpcsdp' not in type(f).__module__]\n"
    )
    environment = {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONPATH": str(tmp_path),
    }
    where = [sys.executable, "-c", "import hpcsdp.mp._native as module; print(module.__file__)"]
    assert str(tmp_path) in subprocess.check_output(
        where, cwd=tmp_path, env=os.environ | environment, text=True
    )
    kernel_tests(tmp_path, **environment)


def test_on_a_cpu_without_avx():
    if platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"):
        pytest.skip("needs qemu-x86_64")
    if os.environ.get("OPENBLAS_CORETYPE"):
        pytest.skip("OPENBLAS_CORETYPE forces instructions on numpy that the emulated CPU may lack")
    kernel_tests(ROOT, "qemu-x86_64", "-cpu", "Nehalem", selection="test_random_shapes or test_gram_tiles")
