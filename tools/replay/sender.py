"""An amplifier that misbehaves on request."""

import time
from threading import Event, Thread

import numpy as np

from rtbci.io import lsl
from rtbci.io.outlet import describe_channels
from rtbci.signal.channels.columns import Channel

LABELS = ("Fp1", "Fp2", "C3", "Cz", "C4", "Pz", "O1", "O2")


class Sender:
    """Sends noise and a 10 Hz rhythm, or `samples` in a loop. Its attributes may be changed while it runs."""

    def __init__(
        self,
        name,
        labels=LABELS,
        *,
        n_channels=None,
        sfreq=250.0,
        declared_sfreq=None,
        unit="microvolts",
        scale=1.0,
        value_type="float32",
        stream_type="EEG",
        source_id=None,
        samples=None,
        clock_offset=0.0,
    ):
        pylsl = lsl.load()
        n_channels = n_channels or len(labels)
        declared = sfreq if declared_sfreq is None else declared_sfreq
        info = pylsl.StreamInfo(
            name, stream_type, n_channels, declared, value_type, name if source_id is None else source_id
        )
        describe_channels(
            info, [label if isinstance(label, Channel) else Channel(label, unit=unit) for label in labels]
        )
        if samples is None:
            rhythm = 10 * np.sin(2 * np.pi * 10 * np.arange(5000) / sfreq)[:, None]
            samples = np.round(20 * np.random.default_rng(0).standard_normal((5000, n_channels)) + rhythm)
        self.samples, self._scale, self._sfreq = samples, scale, sfreq
        self.clock_offset = clock_offset
        self.to_drop = 0  # samples that are lost next
        self.is_holding = False  # keeps the samples back, to send them all at once later
        self._outlet = pylsl.StreamOutlet(info)
        self._stop = Event()
        self._thread = Thread(target=self._send, daemon=True)
        self._thread.start()

    def _send(self):
        origin = self.started_at = lsl.now()
        sent = 0
        while not self._stop.is_set():
            time.sleep(0.01)
            due = np.arange(sent, int((lsl.now() - origin) * self._sfreq))
            if self.is_holding or not len(due):
                continue
            sent += len(due)
            dropped = min(self.to_drop, len(due))
            self.to_drop -= dropped
            due = due[dropped:]
            stamps = origin + due / self._sfreq + self.clock_offset
            self._outlet.push_chunk(self._scale * self.samples[due % len(self.samples)], stamps.tolist())

    def kill(self):
        self._stop.set()
        self._thread.join()
        self._outlet = None
