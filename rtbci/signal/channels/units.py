"""Units of voltage: what a declared one means, and which one fits a signal's size."""

import math
import re

_MICROVOLTS_PER = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_NAMES = {"V": "volts", "mV": "millivolts", "uV": "microvolts", "nV": "nanovolts"}
_SHORT = {"micro": "u", "milli": "m", "nano": "n", "volts": "v", "volt": "v", "µ": "u", "μ": "u", "muv": "uv", " ": ""}
_USUAL_UV = 15.0  # the size of EEG that `fitting_unit` aims for


def microvolts_per(unit: str) -> float | None:
    """The factor from `unit` to µV, or None if it is no voltage.

    MNE-LSL writes a bare power of ten, and counts of a known size have a factor, as in `0.1 microvolts`.
    """
    text = unit.strip().lower()
    if re.fullmatch(r"0|-[369]", text):
        return 10.0 ** (int(text) + 6)
    if scaled := re.fullmatch(r"(\d+\.?\d*(?:e[+-]?\d+)?) (.+)", text):
        factor = float(scaled[1]) * (microvolts_per(scaled[2]) or 0.0)
        return factor if 0 < factor < 1e12 else None
    for word, short in _SHORT.items():
        text = text.replace(word, short)
    return next((factor for name, factor in _MICROVOLTS_PER.items() if name.lower() == text), None)


def fitting_unit(stored_size: float) -> str:
    """The unit in which numbers that vary by `stored_size` are most like EEG, as in `nanovolts ("nV")`."""
    unit = min(
        _MICROVOLTS_PER, key=lambda unit: abs(math.log(max(stored_size, 1e-30) * _MICROVOLTS_PER[unit] / _USUAL_UV))
    )
    return f'{_NAMES[unit]} ("{unit}")'
