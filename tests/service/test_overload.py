"""On a PC that falls behind, output is dropped and samples are not. RTBCI_OVERLOAD_S=120 runs it at full size."""

import ctypes
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import rtbci
from rtbci.io import lsl, recorder
from rtbci.io.inlet import BUFFER_S
from rtbci.offline.report.blocks import describe
from rtbci.offline.report.page import render
from rtbci.offline.report.stored import Stored
from rtbci.offline.report.summary import summarise
from rtbci.signal.events import SamplesSkipped
from tests.helpers import SFREQ, eeg, wait_for
from tests.paradigms.loop import attend, texts
from tests.paradigms.test_sequencer import made
from tools.replay.sender import Sender

OVERLOAD_S = float(os.environ.get("RTBCI_OVERLOAD_S", 10))


def spin(seconds):
    until = time.perf_counter() + seconds
    while time.perf_counter() < until:
        pass


def keep_the_interpreter(seconds):
    """As a compiled library does that never releases the GIL."""
    ctypes.PyDLL(None).usleep(round(1e6 * seconds))


def count_samples(name):
    """Sends EEG whose first channel numbers the samples, and prints when it began."""
    samples = eeg(OVERLOAD_S + 300)
    samples[:, 0] = np.arange(len(samples))
    sender = Sender(name, samples=samples)
    print(wait_for(lambda: getattr(sender, "started_at", None)), flush=True)
    sys.stdin.read()


@pytest.fixture
def counting_since(rig):
    """The amplifier is in a process of its own, so that the slow stage does not hold it up too."""
    command = [sys.executable, "-m", "tests.service.test_overload", rig.name]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes) as process:
        yield float(process.stdout.readline())
        process.kill()


def summary_of(folder):
    (path,) = folder.iterdir()
    return describe(Stored.read(path)).outcome


@pytest.mark.parametrize("be_busy", [spin, keep_the_interpreter])
def test_a_stage_that_takes_three_times_real_time_costs_no_sample(rig, tmp_path, counting_since, be_busy):
    if be_busy is keep_the_interpreter and sys.platform == "win32":
        pytest.skip("needs usleep")
    rig.serve({"connectivity.enabled": False}, record=tmp_path).until_state("running")
    stage = rig.service.run.pipeline.stages["tvar"]
    process = stage.process

    def process_slowly(chunk):
        be_busy(3 * len(chunk.times) / SFREQ)
        return process(chunk)

    stage.process, until = process_slowly, lsl.now() + OVERLOAD_S
    while lsl.now() < until:
        time.sleep(0.5)
    status = rig.until(lambda status: status.losses.unprocessed_s and status.state == "degraded")
    assert status.losses.unsent_s == status.input.gaps == status.input.lost_samples == 0
    assert "This PC cannot keep up" in " ".join(status.problems)
    assert not [problem for problem in status.problems if "sender" in problem or "No samples" in problem]

    sent = (lsl.now() - counting_since - 0.5) * SFREQ
    rig.close()  # in the middle of the overload
    (path,) = tmp_path.iterdir()
    numbers = rtbci.read(path).samples[:, 0]
    print(f"{len(numbers)} samples recorded. {summary_of(tmp_path)}")
    assert (np.diff(numbers) == 1).all() and numbers[-1] >= sent
    assert Stored.read(path).losses.unprocessed_s >= status.losses.unprocessed_s
    for told in (summary_of(tmp_path), render([summarise(path, rig.config, {})], [])):
        assert "gave no output, as this PC fell behind" in told and "withheld as late" in told
        assert "never arrived" not in told


def test_a_lane_that_stalls_once_catches_up_and_skips_nothing(rig):
    rig.send()
    rig.serve({"connectivity.enabled": False}).until_state("running")
    stage = rig.service.run.pipeline.stages["tvar"]

    def stall(chunk):
        del stage.process
        time.sleep(3)
        return stage.process(chunk)

    stage.process = stall
    rig.until_problem("This PC cannot keep up")
    assert rig.until_state("running").losses.unprocessed_s == 0
    assert rig.service.run.pipeline.timeline.segments == 1


def test_a_loss_is_put_down_to_the_amplifier_or_to_a_pc_that_stood_still(rig, tmp_path):
    sender = rig.send()
    rig.serve({"connectivity.enabled": False}, record=tmp_path).until_state("running")
    sender.to_drop = 50
    rig.until(lambda status: status.losses.unsent_s == 0.2)
    own = rig.service.run.reader
    pull = own._connection.pull

    def wake_up():
        del own._connection.pull
        own._pulled_at -= BUFFER_S
        sender.to_drop = 25
        return pull()

    own._connection.pull = wake_up
    rig.until(lambda status: (status.losses.unsent_s, status.losses.unread_s) == (0.2, 0.1))
    rig.close()
    told = summary_of(tmp_path)
    assert "0.20 s of EEG never arrived" in told and "0.10 s of EEG were lost while this PC stood still" in told


def test_a_signal_that_never_comes_back_counts_as_lost(rig, tmp_path):
    sender = rig.send()
    rig.serve({"connectivity.enabled": False}, record=tmp_path).until_state("running")
    sender.kill()
    rig.until(lambda status: status.losses.unsent_s > 1)
    rig.close()
    assert "never arrived from the amplifier" in summary_of(tmp_path)


def test_while_the_disk_fails_outputs_give_way_before_the_eeg_and_both_are_counted(rig, tmp_path, monkeypatch):
    def fail(self):
        raise OSError(28, "No space left on device")

    rig.send()
    rig.serve({"connectivity.enabled": False}, record=tmp_path).until_state("running")
    with monkeypatch.context() as patch:
        patch.setattr(recorder.Recorder, "_flush", fail)
        patch.setattr(recorder, "_MAX_BYTES_FOR_OUTPUTS", 1000)
        assert rig.until(lambda status: status.losses.unwritten_rows > 500).losses.unwritten_s == 0
        patch.setattr(recorder, "_MAX_BUFFERED_BYTES", 1000)
        rig.until_problem("missing from the recording")
    rig.close()
    told = summary_of(tmp_path)
    assert "missing from the recording, as the disk" in told and "never arrived" not in told


def test_a_trial_that_a_slow_pc_has_cut_says_so():
    pipeline = made("task")
    attend(pipeline, 17)
    pipeline.send(SamplesSkipped())
    later = pipeline.process(eeg(0.25, 32, 256), 19 + np.arange(64) / 256)
    assert [text for text in texts(later["events"]) if text.startswith("void:")] == ["void:slow PC"]


if __name__ == "__main__":
    count_samples(sys.argv[1])
