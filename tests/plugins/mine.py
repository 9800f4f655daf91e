"""Users' code, good and bad."""

import itertools
import time

import numpy as np

from rtbci.signal.epochs import Epochs
from rtbci.signal.streams import Block, Stream


def spread(samples, sfreq, gain=1):
    return gain * samples.std(axis=0)


def rate(samples, sfreq):
    samples[:] = 0  # which must harm nobody else
    return len(samples) / sfreq


def named(samples, sfreq):
    return {"top": samples.max(), "bottom": samples.min()}


def always_raises(samples, sfreq):
    raise KeyError("<no>")


def spin():
    for _ in itertools.count():
        pass


FAULTS = {
    "raise": lambda good: 1 / 0,
    "exit": lambda good: exit(3),
    "nan": lambda good: good * np.nan,
    "huge": lambda good: good * 1e200,
    "shape": lambda good: good[..., :-1],
    "none": lambda good: None,
    "spin": lambda good: spin(),
    "slow": lambda good: time.sleep(0.2) or good,
}


class Square:
    def __init__(self, ch_names, sfreq, gain=1, fault="", after_s=0.0, stream="square"):
        self.gain, self.fault, self.left, self.name = gain, fault, after_s * sfreq, stream
        self.streams = {stream: Stream.labelled(stream, ch_names, sfreq=sfreq)}

    def process(self, chunk):
        values = self.gain * chunk.samples**2
        self.left -= len(values)
        if self.fault and self.left < 0:
            values = FAULTS[self.fault](values)
        return {self.name: Block(chunk.times, values, self.streams[self.name].labels)}


class WholeEpochs:
    def __init__(self, ch_names, sfreq, start_s=-0.2, stop_s=0.6):
        self.epochs, self._cz, self._heard = Epochs(["T1", "?2"], start_s, stop_s), ch_names.index("Cz"), []
        labels = [str(k) for k in range(round(start_s * sfreq), round(stop_s * sfreq) + 1)]
        streams = Stream.labelled("cut", labels), Stream.labelled("heard", ["marker"], is_text=True, role="log")
        self.streams = {stream.name: stream for stream in streams}

    def on_marker(self, time, text):
        self._heard.append((time, text))

    def process(self, epoch):
        heard, self._heard = self._heard, []
        cut = self.streams["cut"].block(np.array([epoch.time]), epoch.samples[:, self._cz])
        return {"cut": cut, "heard": self.streams["heard"].events(heard)}
