"""What NVIDIA's driver and CuPy are on this PC, and so what to install. None of this imports CuPy, which is slow."""

import ctypes
import os
import re
from dataclasses import dataclass
from importlib.metadata import distributions

_EXTRAS = {12: "gpu", 13: "gpu-cuda13"}  # of pyproject.toml, by the major version of CUDA


@dataclass(frozen=True)
class Installation:
    """The GPU software that is installed."""

    driver_cuda: int | None  # the newest major version of CUDA that the driver runs; None without a driver
    cupy_packages: tuple[str, ...]  # such as "cupy-cuda12x"

    @property
    def is_complete(self) -> bool:
        """Whether there is a driver and a CuPy, so that the user expects a GPU to be used."""
        return self.driver_cuda is not None and bool(self.cupy_packages)

    def fault(self) -> str | None:
        """Why no GPU can work, with the remedy. None if the parts fit."""
        if self.driver_cuda is None:
            return "No NVIDIA driver was found. If this PC has an NVIDIA GPU, install its driver."
        if self.driver_cuda < min(_EXTRAS):
            return f"NVIDIA's driver runs only CUDA {self.driver_cuda}. Update it to one for CUDA 12 or later."
        if not self.cupy_packages:
            return f"CuPy is not installed. {self.how_to_install()}"
        removal = f"Run `pip uninstall {' '.join(self.cupy_packages)}`."
        if len(self.cupy_packages) > 1:
            return f"Several builds of CuPy are installed, and they overwrite each other. {removal} {self._install()}"
        if (built_for := self._cupy_cuda()) and built_for > self.driver_cuda:
            cause = f"CuPy is built for CUDA {built_for}, and NVIDIA's driver runs only CUDA {self.driver_cuda}."
            return f"{cause} {removal} {self._install()}"
        return None

    def how_to_install(self) -> str:
        """How to get CuPy and the CUDA libraries. A CuPy that is there is kept, since a second would break it."""
        return self._install(self._cupy_cuda())

    def _install(self, cuda: int | None = None) -> str:
        cuda = cuda or min(self.driver_cuda or min(_EXTRAS), max(_EXTRAS))
        return f'In rtbci\'s folder, run `pip install ".[{_EXTRAS[cuda]}]"`, which brings CuPy and the CUDA libraries.'

    def _cupy_cuda(self) -> int | None:
        built_for = re.search(r"cuda(\d+)x", " ".join(self.cupy_packages))
        return int(built_for[1]) if built_for and int(built_for[1]) in _EXTRAS else None


def find_installation() -> Installation:
    """What this PC has."""
    driver_cuda = _driver_cuda()
    if driver_cuda is None:
        return Installation(None, ())
    names = {(package.name or "").lower().replace("_", "-") for package in distributions()}
    return Installation(driver_cuda, tuple(sorted(name for name in names if re.fullmatch(r"cupy(-cuda\w+)?", name))))


def _driver_cuda() -> int | None:
    try:
        driver = ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return None
    version = ctypes.c_int()
    driver.cuDriverGetVersion(ctypes.byref(version))
    return version.value // 1000 or None  # 12.4 is 12040
