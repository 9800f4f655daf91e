"""Responses to flicker or flashes, planted so that they can be timed from the stimulus to the command."""

from dataclasses import dataclass, replace

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.decoding.p300.settings import FlashSettings
from rtbci.io.files import Recording
from rtbci.offline.analyze import pipeline_for
from rtbci.pipeline.config import Config
from rtbci.signal.cues import FLASH, SELECT
from rtbci.simulate.speller import typical_response

_LOOK_S = 4.0  # the length of each SSVEP response
_LOOK_AWAY_S = 2.0  # the pause after it
_FLICKER_SHARE = 1.0  # of the EEG's own size
_FLASHING_S = 10.0  # the length of each P300 selection
_BETWEEN_S = 1.0  # the pause after it
_RESPONSE_SHARE = 0.1  # scales the simulated P300, with the EEG's own size
_LIT_SHARE = 1 / 6  # of the keys, in each flash


@dataclass(frozen=True)
class Selections:
    """A recording with responses to keys planted in it, by which selections are timed."""

    recording: Recording  # with the responses added
    config: Config  # which starts at once, and leaves the stimuli to another program
    keys: list[str]  # the wanted key of each selection, one every `every_s`
    every_s: float

    def timed(self, arrivals: FloatArray, commands: list[str], start_s: float, stop_s: float) -> tuple[FloatArray, int]:
        """Time the stimuli from `start_s` to `stop_s`.

        Returns the onset and delay of each whose first command is right, shape (n_right, 2), and the count of all.
        """
        loop_s = self.recording.times[-1] + 1 / self.recording.sfreq
        cycles = np.arange(0, stop_s, loop_s)
        stimuli = [(cycle + k * self.every_s, key) for cycle in cycles for k, key in enumerate(self.keys)]
        stimuli = [one for one in stimuli if start_s <= one[0] <= stop_s - self.every_s]
        found = []
        for onset, key in stimuli:
            first = np.flatnonzero((arrivals > onset) & (arrivals < onset + self.every_s))[:1]
            found += [(onset, arrivals[k] - onset) for k in first if commands[k] == key]
        return np.reshape(found, (-1, 2)), len(stimuli)


def plant_selections(recording: Recording, config: Config) -> Selections | None:
    """Add SSVEP or P300 responses to the recording. None unless the config has gaze keys or a speller."""
    settings = config.paradigm
    is_gaze = config.paradigm_table == "ssvep"
    if not is_gaze and not (config.paradigm_table == "speller" and isinstance(settings, FlashSettings)):
        return None
    assert settings
    changes = {"flashes": "external" if is_gaze else "markers", "task": "free", "autostart": True}
    config = config.model_copy(update={config.paradigm_table: settings.model_copy(update=changes)})
    with pipeline_for(recording, config) as pipeline:
        used = pipeline.status().sections["job"]["electrodes"]
    is_used = np.isin(recording.ch_names, used)
    size_uv = float(np.median(np.nanstd(np.diff(recording.samples, axis=0), axis=0))) * recording.sfreq / 100
    return (_plant_ssvep if is_gaze else _plant_p300)(recording, config, is_used * size_uv)


def _plant_ssvep(recording: Recording, config: Config, sizes_uv: FloatArray) -> Selections:
    every_s = _LOOK_S + _LOOK_AWAY_S
    times = recording.times
    keys = config.ssvep.keys
    numbers = (times // every_s).astype(int)
    hz = np.array(list(keys.values()))[numbers % len(keys)]
    flicker = _FLICKER_SHARE * np.sin(2 * np.pi * hz * times) * (times % every_s < _LOOK_S)
    planted = replace(recording, samples=recording.samples + np.outer(flicker, sizes_uv), markers=[])
    return Selections(planted, config, [list(keys)[k % len(keys)] for k in range(numbers[-1])], every_s)


def _plant_p300(recording: Recording, config: Config, sizes_uv: FloatArray) -> Selections:
    settings = config.speller
    every_s = _FLASHING_S + _BETWEEN_S
    rng = np.random.default_rng(0)
    response = _RESPONSE_SHARE * sizes_uv * typical_response(["Pz"], recording.sfreq)
    samples = recording.samples.copy()
    markers = []
    keys = rng.choice(settings.choices[:26], int(recording.times[-1] // every_s)).tolist()
    for number, key in enumerate(keys):
        markers.append((number * every_s, f"{SELECT}:{key}"))
        groups: list[np.ndarray] = []
        for onset in number * every_s + np.arange(0.01, _FLASHING_S, settings.flash_every_s):
            groups = groups or np.array_split(rng.permutation(settings.stimuli), round(1 / _LIT_SHARE))
            lit = groups.pop()
            row = np.searchsorted(recording.times, onset)
            markers.append((float(onset), FLASH + " ".join(lit)))
            samples[row : row + len(response)] += (key in lit) * response[: len(samples) - row]
    return Selections(replace(recording, samples=samples, markers=markers), config, keys, every_s)
