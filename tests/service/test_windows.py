"""What only Windows does to a program. tools/wine.sh runs these on Linux."""

import ctypes
import subprocess
import sys

import psutil
import pytest

import rtbci
from rtbci.cli.benchmark.process import ServiceProcess
from rtbci.io.files import Recording
from tests.helpers import SMALL, eeg, rtbci_command

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")
CTRL_C, CTRL_BREAK, CLOSE = range(3)


def deliver(event, pid):
    """As a console does it: a new thread in the process runs its handlers. Returns once they have."""
    kernel, handle = ctypes.WinDLL("kernel32"), ctypes.c_void_p
    kernel.OpenProcess.restype = kernel.CreateRemoteThread.restype = handle
    routine, process = ctypes.WinDLL("kernelbase").CtrlRoutine, handle(kernel.OpenProcess(0x1FFFFF, False, pid))
    thread = kernel.CreateRemoteThread(process, None, ctypes.c_size_t(0), routine, handle(event), 0, None)
    assert thread and kernel.WaitForSingleObject(handle(thread), 60_000) == 0


@pytest.mark.filterwarnings("error:.*never closed")
@pytest.mark.parametrize("event", [CTRL_C, CTRL_BREAK, CLOSE], ids=["ctrl-c", "ctrl-break", "close"])
def test_the_consoles_events_close_the_recording(rig, tmp_path, event):
    rig.send()
    config, folder = rtbci.load_config("default", SMALL | {"output.prefix": f"{rig.name}out"}), tmp_path / "Zoë 数据"
    with ServiceProcess(config, rig.name, ["--record", str(folder)]) as service:
        service.wait_until(lambda status: status.quality.hops)
        launcher = psutil.Process(service.process.pid)  # in a venv, python.exe only starts the real one
        (python, *_) = launcher.children() or [launcher]
        deliver(event, python.pid)
        if event == CLOSE:
            service.process.kill()  # as Windows does, once the handlers have returned
        service.process.wait(60)
        assert service.log.rstrip().endswith("Stopped.") and "violation" not in service.log
    assert rtbci.read(next(folder.iterdir())).times[-1] > 1


def test_a_config_that_was_redirected_into_a_file_loads(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    with (tmp_path / "mine.toml").open("wb") as file:
        subprocess.run([sys.executable, "-m", "rtbci", "config", "alpha"], stdout=file, check=True)
    assert rtbci.load_config(tmp_path / "mine.toml") == rtbci.load_config("alpha")


def test_wildcards_and_names_beyond_the_code_page(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    recording = Recording.regular(eeg(4, 3), ["C3", "Cz", "C4"], 250.0)
    recording.to_mne().export(tmp_path / "Zoë 数据.edf", verbose="error")
    done = rtbci_command("analyze", tmp_path / "*.EDF", "--out", tmp_path / "Результат")
    assert done.returncode == 0 and (tmp_path / "Результат" / "Zoë 数据.xdf").is_file(), done.stderr
