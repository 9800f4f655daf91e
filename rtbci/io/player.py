"""Sending a recording as an amplifier would."""

import time
from collections.abc import Callable
from threading import Event, Thread

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.io import lsl
from rtbci.io.direct import OpenOutlet
from rtbci.io.files import Recording
from rtbci.io.outlet import describe_channels
from rtbci.io.screen import watch_screen
from rtbci.signal.channels.columns import Channel
from rtbci.simulate.person import CAP, SFREQ, WatchingPerson

_MAX_PAUSE_S = 2.0  # a longer gap in the recording is shortened to this
_BUFFER_S = 30


class Player:
    """Plays a recording's EEG and markers into two outlets, in real time or at another `speed`.

    It paces to absolute times, and pushes a chunk only once its last sample is due, so no stamp lies in the future.
    """

    def __init__(
        self,
        name: str,
        recording: Recording,
        speed: float = 1.0,
        chunk_s: float = 0.01,
        open_outlet: OpenOutlet = lsl.open_outlet,
    ) -> None:
        pylsl = lsl.load()
        samples, labels, types = recording.with_eog()
        sfreq = recording.sfreq
        recorded = recording.times
        self._samples = np.asarray(samples, np.float32)
        played = np.append(0, np.cumsum(np.minimum(np.diff(recorded), _MAX_PAUSE_S)))
        self._times = played / speed
        self._markers = [(float(np.interp(at, recorded, self._times)), text) for at, text in sorted(recording.markers)]
        self._duration = self._times[-1] + 1 / (sfreq * speed)
        chunk = max(1, int(chunk_s * sfreq * speed + 1e-9))
        self.chunk_s = chunk / (sfreq * speed)
        pauses = np.flatnonzero(np.diff(played) > 2 / sfreq) + 1
        self._stops = np.union1d(np.arange(chunk, len(samples), chunk), [*pauses, len(samples)]).astype(int)

        info = pylsl.StreamInfo(name, "EEG", len(labels), sfreq, "float32", f"rtbci-replay-{name}")
        positions = {channel.label: channel.position for channel in recording.channels()}
        described = zip(labels, types, strict=True)
        describe_channels(info, (Channel(label, kind, "microvolts", positions[label]) for label, kind in described))
        info.desc().append_child("replay").append_child_value("speed", repr(speed))
        marker_info = pylsl.StreamInfo(f"{name}-markers", "Markers", 1, 0, "string", f"rtbci-replay-{name}-markers")
        self._marker_outlet = open_outlet(marker_info, _BUFFER_S)
        self._outlet = open_outlet(info, _BUFFER_S)  # last, so that whoever finds the EEG finds its markers
        self.started_at: float | None = None
        self.make_samples: Callable[[int], FloatArray] | None = None  # in place of the recording's

    def play(self, stop: Event, loop: bool = False) -> None:
        """Send the recording. Returns at its end, or once `stop` is set."""
        origin = lsl.now()
        self.started_at = origin
        while self._play_once(origin, stop) and loop:
            origin += self._duration

    def _play_once(self, origin: float, stop: Event) -> bool:
        start = 0
        n_marked = 0
        for end in self._stops:
            stamps = origin + self._times[start:end]
            while (early := stamps[-1] - lsl.now()) > 0 and not stop.is_set():
                time.sleep(min(early, 0.1))  # Event.wait has a resolution of 16 ms on Windows
            if stop.is_set():
                return False
            while n_marked < len(self._markers) and origin + self._markers[n_marked][0] <= stamps[-1]:
                at, text = self._markers[n_marked]
                self._marker_outlet.push_sample([text], origin + at)
                n_marked += 1
            samples = self.make_samples(end - start) if self.make_samples else self._samples[start:end]
            self._outlet.push_chunk(np.asarray(samples, np.float32), stamps.tolist())
            start = end
        return True


def watching_participant(
    name: str,
    prefix: str,
    stop: Event,
    seconds: float,
    chunk_s: float = 0.01,
    open_outlet: OpenOutlet = lsl.open_outlet,
) -> Player:
    """A simulated participant who follows the screen of the service with this `prefix`. Play them in a loop."""
    person = WatchingPerson(seconds)
    silence = Recording.regular(np.zeros((round(seconds * SFREQ), len(CAP))), CAP, SFREQ)
    player = Player(name, silence, 1.0, chunk_s, open_outlet)
    player.make_samples = person.next
    Thread(
        target=watch_screen, args=(prefix, person.see, person.attention.hear, stop), name="watching", daemon=True
    ).start()
    return player
