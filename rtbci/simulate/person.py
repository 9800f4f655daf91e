"""A whole simulated participant, for trying rtbci with no amplifier."""

from typing import Any

import numpy as np
from scipy import signal

from rtbci.arrays import FloatArray
from rtbci.simulate import artifacts
from rtbci.simulate.gaze import looked_at_hz
from rtbci.simulate.head import Head, unconnected_brain
from rtbci.simulate.imagery import EFFECTS, REACTION_S, add_imagery, motor_rhythm
from rtbci.simulate.speller import Attention, typical_response

CAP = (  # noqa: SIM905
    "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC3 FC1 FC2 FC4 FC6 T7 C3 Cz C4 T8 CP5 CP3 CP1 CP2 CP4 CP6 P7 P3 Pz P4 P8 O1 Oz O2"
).split()
SFREQ = 256.0
CLASSES = ("left", "right")
LINK = "parietal-left->frontal-right"
LINK_BAND = "theta"
_PLACES = ("Oz", "P3", "F4", "C3", "C4")  # alpha, the link's two ends, and the hands
_LINK_LAG_S = 0.03
_FLICKER_UV = {"Oz": 6.0, "O1": 2.0, "O2": 2.0}  # amplitude of the SSVEP
_TRAINING = ("training", "transfer")
_TRAINING_ALPHA_GAIN = 1.6  # the factor by which alpha grows during training


def simulate_person(seconds: float, seed: int = 0) -> tuple[FloatArray, list[tuple[float, str]]]:
    """Simulate a participant's EEG (n_samples, len(CAP)) in µV, and return it with its markers.

    Over a brain of independent dipoles lie alpha at the back, one link, cued left and right imagery, and blinks.
    """
    rest, courses, patterns = _sources(seconds, seed)
    courses[:, -2:], markers = add_imagery(np.zeros((len(rest), 2)), ["C3", "C4"], SFREQ, CLASSES, seed)
    return rest + courses @ patterns, markers


class WatchingPerson:
    """A simulated participant who responds to the scenes that they are shown, and otherwise rests."""

    def __init__(self, seconds: float, seed: int = 0) -> None:
        """Their background repeats after `seconds`."""
        self._rest, self._courses, self._patterns = _sources(seconds, seed)
        rng = np.random.default_rng([seed, 1])
        self._courses[:, -2:] = np.column_stack([10 * motor_rhythm(len(self._rest), SFREQ, rng) for _ in range(2)])
        self._gains = np.ones(len(_PLACES))
        self._wanted = np.ones(len(_PLACES))
        self._count = 0
        self._flicker_hz = 0.0
        self.attention = Attention(typical_response(CAP, SFREQ), SFREQ)

    def see(self, scene: dict[str, Any]) -> None:
        """React to a new `scene`.

        They imagine what a cue or a target names, and in neurofeedback they raise their alpha.

        Among gaze keys they look at the one that is asked for, or that leads through the maze.
        """
        asked = (scene.get("cue") or {}).get("text") or scene.get("target")
        gains = EFFECTS.get(str(asked).lower(), {}) | {
            "Oz": _TRAINING_ALPHA_GAIN if scene.get("kind") in _TRAINING else 1.0
        }
        self.attention.see(scene)
        self._flicker_hz = looked_at_hz(scene)
        self._wanted = np.array([gains.get(place, 1.0) for place in _PLACES])

    def next(self, n_samples: int) -> FloatArray:
        """The next samples of their EEG, shape (n_samples, len(CAP)), in µV."""
        rows = (self._count + np.arange(n_samples)) % len(self._rest)
        self._count += n_samples
        left = np.exp(-np.arange(1, n_samples + 1) / (REACTION_S * SFREQ))[:, None]
        gains = self._wanted + left * (self._gains - self._wanted)
        self._gains = gains[-1]
        phases = 2 * np.pi * self._flicker_hz * (self._count + np.arange(-n_samples, 0)) / SFREQ
        flicker = np.outer(np.sin(phases) + 0.5 * np.sin(2 * phases), [_FLICKER_UV.get(name, 0) for name in CAP])
        return (
            self._rest[rows] + (gains * self._courses[rows]) @ self._patterns + flicker + self.attention.next(n_samples)
        )


def _sources(seconds: float, seed: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The background with its blinks; and the course and pattern of a dipole under each of `_PLACES`."""
    head = Head(CAP, seed=seed)
    rng = np.random.default_rng(seed)
    background = 0.7 * unconnected_brain(head, seconds, sfreq=SFREQ, seed=seed)
    n_samples = len(background)

    def rhythm(low_hz: float, high_hz: float) -> FloatArray:
        band = signal.butter(1, (low_hz, high_hz), "bandpass", fs=SFREQ, output="sos")
        course = signal.sosfilt(band, rng.standard_normal(n_samples))
        return course / course.std()

    leader = rhythm(5, 7.5)
    follower = 0.8 * np.roll(leader, round(_LINK_LAG_S * SFREQ)) + 0.6 * rhythm(5, 7.5)
    courses = np.column_stack([14 * rhythm(9.3, 10.7), 9 * leader, 9 * follower, np.zeros((n_samples, 2))])
    ways = np.array([head.towards(place) for place in _PLACES])
    patterns = head.patterns(0.74 * ways, ways)
    blinks, _ = artifacts.blinks(n_samples, SFREQ, np.array([head.towards(name) for name in CAP]), rng)
    return background + blinks, courses, patterns / np.abs(patterns).max(axis=1, keepdims=True)
