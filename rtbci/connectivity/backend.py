"""Which device computes. A GPU has to prove itself, and the CPU takes over for good if it fails."""

from rtbci.connectivity.devices import CPU, Device, cuda, driver
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.connectivity.trial import Trial, rehearse, try_gpu
from rtbci.errors import Problem, RtbciError
from rtbci.settings import MAX_CPU_NODES
from rtbci.signal.bands import Bands

_LONGEST_CAUSE = 300  # characters of CuPy's message


class Backend:
    """The `device` in use, and why it is no GPU if it is none."""

    def __init__(self, settings: ConnectivitySettings, n_channels: int, bands: Bands, is_live: bool = False) -> None:
        self.device: Device = CPU
        self.trial: Trial | None = None
        self.problems: list[Problem] = []
        self.why_no_gpu: str | None = "connectivity.backend is 'cpu'."
        self._n_nodes = n_channels if settings.components == "all" else settings.components
        if settings.backend != "cpu":
            self._choose(settings, n_channels, bands, is_live)
        if self.device is not CPU:
            return
        if settings.backend == "cuda":
            raise RtbciError(
                f"connectivity.backend is 'cuda', but no GPU is usable. {self.why_no_gpu} Or set it to 'cpu'."
            )
        if self._n_nodes > MAX_CPU_NODES:
            raise RtbciError(
                f"Without a GPU, connectivity takes {MAX_CPU_NODES} nodes, not {self._n_nodes}. Set "
                f"connectivity.components lower, or use a GPU. {self.why_no_gpu}"
            )

    def _choose(self, settings: ConnectivitySettings, n_channels: int, bands: Bands, is_live: bool) -> None:
        installation = driver.find_installation()
        self.why_no_gpu = installation.fault()
        if not self.why_no_gpu:
            try:
                gpu = cuda.first_gpu()
                self.trial = trial = try_gpu(gpu, settings, self._n_nodes, bands)
                if settings.backend == "auto" and self._n_nodes <= MAX_CPU_NODES and trial.cpu_s <= trial.gpu_s:
                    times = f"{1e3 * trial.cpu_s:.1f} ms against {1e3 * trial.gpu_s:.1f}"
                    self.why_no_gpu = f"It works, but the CPU is faster for {self._n_nodes} nodes: {times}."
                    return
                if is_live:
                    rehearse(gpu, settings, n_channels, bands)
                self.device = gpu
            except Exception as error:  # CuPy's errors share no base class
                self.why_no_gpu = f"Its trial failed ({_cause(error)}). {_remedy(error, installation)}"
        if self.why_no_gpu and installation.is_complete:
            self.problems.append(Problem(f"The GPU is not used. {self.why_no_gpu}"))

    def give_up(self, error: Exception) -> None:
        """The GPU has failed during a run."""
        self.device = CPU
        remedy = _remedy(error, driver.find_installation())
        self.why_no_gpu = f"The GPU failed ({_cause(error)}), so the CPU has taken over. {remedy}"
        if self._n_nodes > MAX_CPU_NODES:
            self.why_no_gpu += f" With {self._n_nodes} nodes, the CPU may skip hops."
        self.problems.append(Problem(self.why_no_gpu))


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:_LONGEST_CAUSE]}"


def _remedy(error: Exception, installation: driver.Installation) -> str:
    if isinstance(error, MemoryError):
        return "Close other programs that use the GPU, or ask for fewer measures, and start the run again."
    if isinstance(error, ImportError | OSError):
        return f"A CUDA library is missing. {installation.how_to_install()}"
    return "Check that `nvidia-smi` lists the GPU, and restart rtbci."
