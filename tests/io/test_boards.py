"""BrainFlow's own drivers, on a pseudo-terminal. No board is real."""

import re
import subprocess
import sys
import uuid
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest

from rtbci.io.boards import ports
from rtbci.io.boards.bridge import described
from rtbci.io.boards.catalogue import boards
from rtbci.io.boards.clock import CounterClock
from rtbci.io.description import described_channels
from tests.helpers import pipeline, wait_for

cyton = pytest.importorskip("tools.cyton", reason="needs a pseudo-terminal")


@pytest.mark.live
@pytest.mark.parametrize(("board", "n_channels"), [("cyton", 8), ("cyton-daisy", 16)])
def test_values_gaps_and_a_board_that_is_unplugged(tmp_path, board, n_channels):
    samples, stamps, packets, *_ = cyton.measured(board, tmp_path, 11)
    counts = 1000 * np.arange(2, n_channels + 1) * (-1) ** np.arange(1, n_channels)
    np.testing.assert_allclose(
        samples[:, 1:n_channels], np.tile(counts * cyton.MICROVOLTS, (len(samples), 1)), rtol=1e-5
    )
    gaps = np.flatnonzero(np.diff(packets) > 2)
    assert len(gaps) == 3 and (np.diff(stamps) > 0).all()
    np.testing.assert_allclose(np.diff(stamps)[gaps], np.diff(packets)[gaps] / cyton.RATE, rtol=0.1, atol=0.003)


@pytest.mark.parametrize("burst_s", [0.004, 0.04, 0.5])
def test_times_from_a_counter_that_wraps_on_a_fast_clock(burst_s):
    numbers = np.delete(np.arange(30_000), np.r_[9000:9003, 12_000:12_100])
    truth, rng = numbers / 250.25, np.random.default_rng(0)
    bursts, clock = np.split(numbers, np.flatnonzero(np.diff(truth // burst_s)) + 1), CounterClock(250.0, 1, 1)
    stamps = [
        clock.stamps(burst % 256.0, 100 + burst[-1] / 250.25 + 0.002 + rng.exponential(0.003)) for burst in bursts
    ]
    assert np.ptp((np.concatenate(stamps) - truth)[truth > 20]) < 0.005


def test_every_board_has_a_description_that_a_run_understands():
    assert len(boards()) > 40
    for board in boards().values():
        channels = described_channels(fromstring(described(board, "any").as_xml()))
        made = pipeline({"connectivity.enabled": False}, channels, board.sfreq)
        assert [*made.ch_names] == [name for name in board.labels if not re.fullmatch(r"X\d", name)], board.name


@pytest.mark.live
def test_the_known_traps_get_their_remedies(tmp_path, monkeypatch):
    link = tmp_path / "dongle"
    assert "Plug the dongle in" in ports.port_trouble(str(link))
    off = cyton.Cyton(link, is_on=False)
    with (
        link.open("rb") as port,
        subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE, stderr=port) as other,
    ):
        assert f"(process {other.pid}). Close that program" in ports.port_trouble(str(link))
        other.kill()
    (timer := tmp_path / link.resolve().name / "latency_timer").parent.mkdir()
    timer.write_text("16\n")
    monkeypatch.setattr(ports, "USB_SERIAL", tmp_path)
    assert f"echo 1 | sudo tee {timer}" in ports.timer_trouble(str(link))
    with cyton.bridged("cyton", f"amp{uuid.uuid4().hex[:8]}", link) as said:
        assert "Switch it on" in wait_for(lambda: said)[0][1]
    monkeypatch.setattr(ports.os, "access", lambda *_: False)
    assert "dialout" in ports.port_trouble(str(link))
    off.unplug()
