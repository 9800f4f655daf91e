import shutil

import pytest

from rtbci.connectivity.devices import cuda, driver


@pytest.fixture
def stand_in():
    """The counters and switches of a stand-in GPU, which rtbci finds while the test runs."""
    pytest.importorskip("cupy")
    if not shutil.which("g++"):
        pytest.skip("needs g++, to run the GPU's kernels on the CPU")
    from tools.gpu import stand_in

    with stand_in.installed():
        yield stand_in.state


def has_real_gpu():
    try:
        return not driver.find_installation().fault() and bool(cuda.first_gpu())
    except (ImportError, RuntimeError):
        return False


@pytest.fixture(params=["stand-in", "real"])
def gpu(request):
    """Each kind of GPU that this machine has."""
    if request.param == "stand-in":
        request.getfixturevalue("stand_in")
    elif not has_real_gpu():
        pytest.skip("needs a GPU, and CuPy with the CUDA libraries")
    return cuda.first_gpu()
