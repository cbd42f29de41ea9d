import numpy as np
import pytest

from hpcsdp.mp import available_kernels, using_kernel


@pytest.fixture(params=available_kernels())
def kernel(request):
    """Runs the test on every path that this CPU has, and on the emulation of IFMA."""
    with using_kernel(request.param):
        yield request.param


@pytest.fixture
def rng():
    return np.random.default_rng(1502)
