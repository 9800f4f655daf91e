"""Which channels a decoder is trained on."""

import re
from collections.abc import Sequence

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.signal.channels.plan import find_channels
from rtbci.signal.channels.positions import nearest_places, place_of
from rtbci.signal.channels.schemes import reference_of
from rtbci.text import listing

_STRIP = re.compile(r"(FC|FCC|C|CCP|CP)(z|[1-6]h?)")
# On a sparse cap these help to cancel what is not from the motor cortex. Frontal ones would bring in the eyes.
_NEIGHBOURS = re.compile(r"P[z34]|T[78]")
_ENOUGH = 8  # electrodes over the motor strip; with fewer, the neighbours are added
_PLACES = [row + column for row in ("FC", "C", "CP") for column in "531z246"]
_AROUND = re.compile(r"TP?[78]|P[z1-8]")


def choose_channels(
    wanted: str | Sequence[str], names: Sequence[str], positions: FloatArray, thins: bool = False
) -> tuple[list[str], list[str]]:
    """Those of the standard `names` that decoding.channels asks for, and notes for the user.

    With `thins`, a dense cap gives only the electrode nearest to each 10-10 place.
    """
    if wanted == "all":
        return list(names), []
    if wanted != "sensorimotor":
        return [names[i] for i in find_channels(wanted, names, "decoding.channels")], []
    reference = reference_of(names)  # EGI lists it among the channels, and it is always zero
    places = {
        name: place
        for name, place in zip(names, nearest_places(positions), strict=True)
        if name != reference and "ref" not in name.lower()
    }
    chosen = [name for name, place in places.items() if _STRIP.fullmatch(place)]
    if not chosen:
        return list(names), [
            "No electrode is known to lie over the sensorimotor cortex, so all are used, and the model may learn eye "
            "or muscle activity. Set input.montage or input.labels, or name the right ones in decoding.channels."
        ]
    if len(chosen) < _ENOUGH:
        chosen = [name for name, place in places.items() if name in chosen or _NEIGHBOURS.fullmatch(place)]
    elif thins and len(chosen) > len(_PLACES):
        placed = positions[[names.index(name) for name in chosen]]
        chosen = [chosen[i] for i in np.unique([(placed @ place_of(place)).argmax() for place in _PLACES])]
    note = f"By their positions, these lie over the sensorimotor cortex: {listing(chosen, 80)}."
    notes = [note] if any(name != places[name] for name in chosen) else []
    return chosen, notes


def around_the_strip(names: Sequence[str], positions: FloatArray) -> list[str]:
    """The temporal and parietal electrodes, which a sparse cap may have in place of some over the strip."""
    return [name for name, place in zip(names, nearest_places(positions), strict=True) if _AROUND.fullmatch(place)]
