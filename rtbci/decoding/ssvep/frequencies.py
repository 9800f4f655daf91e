"""Which frequencies make a good set of gaze keys."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rtbci.arrays import BoolArray

HARMONICS = np.array([1, 2, 3])
LOWEST_HZ = 5.0
HIGHEST_HZ = 48.0
PROVOKING_HZ = (15.0, 25.0)  # the flicker that provokes seizures most
ALPHA_HZ = (8.0, 12.5)
_MIN_GAP_HZ = 0.4 - 1e-9  # two seconds of EEG cannot resolve closer frequencies
_FROM_ALIAS_HZ = 2.0  # how far a key must stay below half of the refresh rate


def usable_harmonics(hertz: Sequence[float], sfreq: float) -> BoolArray:
    """A mask (n_keys, n_harmonics) of the harmonics below the mains and Nyquist that no other key shares."""
    grid = np.outer(hertz, HARMONICS)
    is_shared = (np.abs(grid[..., None] - grid.ravel()) < _MIN_GAP_HZ).sum(axis=-1) > 1
    return (grid <= min(HIGHEST_HZ, 0.45 * sfreq)) & ~is_shared


def screen_reach_hz(refresh_hz: float) -> float:
    """The highest flicker that a screen can show. Above it, a key beats with its alias in the refresh rate."""
    return refresh_hz / 2 - _FROM_ALIAS_HZ


def _faults(hz: float, others: Mapping[str, float], highest_hz: float, too_high: str) -> Iterator[str]:
    if min(abs(hz - 50), abs(hz - 60)) < 2:
        yield "lies on the mains"
    if hz > highest_hz:
        yield f"is beyond {too_high}, {highest_hz:.3g} Hz"
    if hz < LOWEST_HZ:
        yield f"is below {LOWEST_HZ:g} Hz, among blinks and eye movements"
    for name, other in others.items():
        if abs(hz - other) < _MIN_GAP_HZ:
            yield f"is under {_MIN_GAP_HZ:.1f} Hz from {name!r}, too close to tell apart"
        if any(min(abs(hz - n * other), abs(other - n * hz)) < _MIN_GAP_HZ for n in HARMONICS[1:]):
            yield f"and {name!r} are harmonics of each other, so a look at one excites both"


def refusal(keys: Mapping[str, float], highest_hz: float = HIGHEST_HZ, too_high: str = "any screen's reach") -> str:
    """Why the last unsuitable key is refused, with a better frequency. Empty if all keys are suitable."""
    for name, hz in reversed(list(keys.items())):
        others = {other: value for other, value in keys.items() if other != name}
        if fault := next(_faults(hz, others, highest_hz, too_high), ""):
            free = [one for one in (np.arange(60, 141) / 10).tolist() if not any(_faults(one, others, highest_hz, ""))]
            free.sort(key=lambda one: (ALPHA_HZ[0] <= one <= ALPHA_HZ[1], abs(one - hz)))
            better = f"Try {free[0]:g} Hz." if free else "Use fewer keys."
            return f"The key {name!r}, at {hz:g} Hz, {fault}. {better}"
    return ""
