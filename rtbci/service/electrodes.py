"""The electrode check: each is good, fair or bad, with what to do."""

from collections.abc import Mapping, Sequence

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.preprocessing.bad_channels import REMEDIES
from rtbci.service.status import Electrode
from rtbci.signal.streams import ChannelState

# The level from which an electrode is fair, the level from which it is bad, and the remedy.
_NOISE_UV = 8.0, 25.0, "noisy. Have the person relax face and neck, or else add gel"
_HUM_UV = 20.0, 100.0, "mains hum. Add gel, check the ground, and move cables away from power lines"
_IMPEDANCE_KOHM = 25.0, 100.0, "high impedance. Part the hair, rub the skin, and add gel"
_GRADES = "good", "fair", "bad"


def graded(
    names: Sequence[str],
    states: IntArray,
    levels: Sequence[FloatArray],
    kohm: Mapping[str, float],
    reference: str | None,
) -> list[Electrode]:
    """Grade each electrode by its state, impedance, noise and mains hum.

    `levels` are the last few measurements of noise and hum in µV, each of shape (2, n_channels). Their median is used,
    so one twitch does not count.
    """
    noises, hums = np.median(levels, axis=0).round(1).tolist() if levels else [[None] * len(names)] * 2
    electrodes = []
    for name, state, noise, hum in zip(names, states.tolist(), noises, hums, strict=False):
        is_zero_by_design = name == reference and state == ChannelState.FLAT
        is_humming = state == ChannelState.NOISY and (hum or 0) > max(noise or 0, _HUM_UV[0])
        faults: list[tuple[int, str]] = []  # an index into _GRADES, and the remedy
        if state and not is_zero_by_design:
            faults.append((2, _HUM_UV[2] if is_humming else REMEDIES[state]))
        for value, (fair, bad, remedy) in (kohm.get(name), _IMPEDANCE_KOHM), (noise, _NOISE_UV), (hum, _HUM_UV):
            if value is not None and value >= fair:
                faults.append((2 if value >= bad else 1, remedy))
        rank, remedy = max(faults, key=lambda fault: fault[0], default=(0, ""))
        figures = {"noise_uv": noise, "hum_uv": hum, "impedance_kohm": kohm.get(name)}
        electrodes.append(Electrode(name=name, grade=_GRADES[rank], remedy=remedy, **figures))
    return electrodes
