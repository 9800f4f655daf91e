"""A simulated participant's P300 responses to the speller's flashes."""

from collections import deque
from typing import Any

import numpy as np

from rtbci.arrays import FloatArray

SENTENCE = "I AM HERE."
_SLIP_AFTER = "I A"  # they mistype the letter that follows this, once


class Attention:
    """Adds an ERP to each flash of the key that the simulated participant wants.

    They copy what is asked, and otherwise type `SENTENCE`, with one slip that they mend. They answer yes.
    """

    def __init__(self, response: FloatArray, sfreq: float) -> None:
        """`response` is (n_samples, n_channels), from a flash on."""
        self._response = response
        self._sfreq = sfreq
        self._wanted = ""
        self._has_slipped = False
        self._count = 0
        self._onsets = deque[int](maxlen=8)
        self._selected = ""
        self._remembered = ""  # what they have typed, for a scene from LSL, which does not show it

    def see(self, scene: dict[str, Any]) -> None:
        """Choose the wanted key from the speller's `scene`."""
        self._remember(scene.get("selected", ""))
        typed = scene.get("typed", self._remembered)
        self._has_slipped |= not SENTENCE.startswith(typed)
        letter = "X" if typed == _SLIP_AFTER and not self._has_slipped else SENTENCE[len(typed) :][:1]
        wanted = letter.replace(" ", "space") if SENTENCE.startswith(typed) else "back"
        self._wanted = scene.get("target") or ("yes" if "is_spoken" in scene else wanted)

    def _remember(self, selected: str) -> None:
        is_new = selected != self._selected
        self._selected = selected
        if is_new and selected == "back":
            self._remembered = self._remembered[:-1]
        elif is_new and selected == "space":
            self._remembered += " "
        elif is_new and len(selected) == 1:
            self._remembered += selected

    def hear(self, marker: str, age_s: float = 0.0) -> None:
        """Start a response if `marker`, from `age_s` ago, is a flash of the wanted key."""
        if marker.startswith("flash:") and self._wanted in marker.removeprefix("flash:").split():
            self._onsets.append(self._count - round(age_s * self._sfreq))

    def next(self, n_samples: int) -> FloatArray:
        """The responses in the next samples, shape (n_samples, n_channels), to add to the EEG."""
        added = np.zeros((n_samples, self._response.shape[1]))
        for onset in self._onsets.copy():
            rows = self._count - onset + np.arange(n_samples)
            is_within = (rows >= 0) & (rows < len(self._response))
            added[is_within] += self._response[rows[is_within]]
        self._count += n_samples
        return added


def typical_response(ch_names: list[str], sfreq: float) -> FloatArray:
    """A typical ERP (n_samples, n_channels) in µV: negative at the back at 200 ms, and a P300 on top at 320 ms."""
    times = np.arange(round(0.6 * sfreq)) / sfreq
    dip = np.exp(-0.5 * ((times - 0.2) / 0.025) ** 2)
    wave = np.exp(-0.5 * ((times - 0.32) / 0.05) ** 2)
    back = [-5.0 if name in ("O1", "Oz", "O2", "P7", "P8") else 0.0 for name in ch_names]
    crown = [{"Pz": 7.0, "Cz": 6.0}.get(name, 4.0 if name.startswith(("CP", "P")) else 0.0) for name in ch_names]
    return np.outer(dip, back) + np.outer(wave, crown)
