"""Loading the native module, choosing its kernel, and handing it numpy's BLAS."""

from __future__ import annotations

import ctypes
import functools
import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hpcsdp.errors import SetupError

# Names under which builds of numpy link dgemm, and whether their integers have 64 bits.
_DGEMM = (
    ("scipy_cblas_dgemm64_", True),
    ("cblas_dgemm64_", True),
    ("cblas_dgemm$NEWLAPACK$ILP64", True),
    ("scipy_cblas_dgemm", False),
    ("cblas_dgemm$NEWLAPACK", False),
    ("cblas_dgemm", False),
)


@functools.cache
def native() -> Any:
    """The native module, set up on first use."""
    module = importlib.import_module("hpcsdp.mp._native")
    module.set_blas(*_find_blas())
    _choose(module, os.environ.get("HPCSDP_KERNEL", "").strip().lower() or module.kernels()[0])
    return module


def _choose(module: Any, name: str) -> None:
    if not module.use_kernel(name):
        cause = "this CPU has no AVX-512 IFMA" if name == "ifma" else "there is no such kernel on this CPU"
        raise SetupError(
            f"HPCSDP_KERNEL={name}: {cause}. Unset it, or choose from: {', '.join(module.kernels())}."
        )


def _find_blas() -> tuple[int, int, bool]:
    """The addresses of numpy's dgemm and dsyrk; 0 makes the kernel use a slower loop of its own."""
    core = "numpy._core" if int(np.__version__.split(".")[0]) >= 2 else "numpy.core"
    try:
        library = ctypes.CDLL(importlib.import_module(f"{core}._multiarray_umath").__file__)
    except (ImportError, OSError):
        return 0, 0, False
    for name, wide in _DGEMM:
        gemm, syrk = (
            ctypes.cast(getattr(library, symbol, 0), ctypes.c_void_p).value or 0
            for symbol in (name, name.replace("dgemm", "dsyrk"))
        )
        if gemm:
            return gemm, syrk, wide
    return 0, 0, False


def available_kernels() -> list[str]:
    """What HPCSDP_KERNEL may be on this CPU, the default first. Names with a hyphen are for testing."""
    return list(native().kernels())


def kernel_name() -> str:
    return str(native().kernel())


@contextmanager
def using_kernel(name: str) -> Iterator[None]:
    """Switch the whole process to another kernel for a while."""
    before = kernel_name()
    _choose(native(), name)
    try:
        yield
    finally:
        _choose(native(), before)


@functools.cache
def _blas_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def blas_name() -> str:
    if not _find_blas()[0]:
        return "none found in numpy (a slower built-in loop stands in)"
    for pool in _blas_pools().info():
        return " ".join(
            str(pool[key]) for key in ("internal_api", "version", "architecture") if pool.get(key)
        )
    return "numpy's"


def one_blas_thread() -> Any:
    """A context in which BLAS uses one thread, since ranks already fill the cores."""
    return _blas_pools().limit(limits=1)
