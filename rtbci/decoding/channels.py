"""Which channels a decoder is trained on."""

import re
from collections.abc import Sequence

from rtbci.signal.channels import find_channels

_STRIP = re.compile(r"(FC|FCC|C|CCP|CP)(z|[1-6]h?)")
# On a sparse cap these help to cancel what is not from the motor cortex. Frontal ones would bring in the eyes.
_NEIGHBOURS = re.compile(r"P[z34]|T[78]")
_ENOUGH = 8


def choose_channels(wanted: str | Sequence[str], names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Those of the standard `names` that decoding.channels asks for, and notes for the user."""
    if wanted == "all":
        return list(names), []
    if wanted != "sensorimotor":
        return [names[i] for i in find_channels(wanted, names, "decoding.channels")], []
    strip = [name for name in names if _STRIP.fullmatch(name)]
    if not strip:
        return list(names), [
            "No channel has a sensorimotor name such as C3, so all are used, and the model may learn eye or muscle "
            "activity. Name the right ones in decoding.channels."
        ]
    if len(strip) >= _ENOUGH:
        return strip, []
    return [name for name in names if name in strip or _NEIGHBOURS.fullmatch(name)], []
