"""Scale to µV, and check the result against what EEG can be."""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.io.files.recording import Column, Notes
from rtbci.signal.channels.units import fitting_unit

# The spread of scalp EEG, with a wide margin for noise and mains.
_MIN_UV = 0.2
_MAX_UV = 20_000.0
_MAX_UNDECLARED_UV = 2000.0  # quiet EEG in nanovolts
_SURELY_VOLTS = 1e-3  # below this, millivolts would be under 1 µV
_SURELY_SCALED_UP = 5e5  # half a volt is beyond the range of any EEG amplifier
_BLOCK = 256  # samples


def to_microvolts(
    eeg: list[Column], others: list[Column], microvolts: float | None, notes: Notes
) -> tuple[FloatArray, FloatArray]:
    """The EEG and the other columns in µV, each of shape (n_samples, n_columns)."""
    declared = [column.microvolts for column in eeg if column.microvolts]
    usual = max(declared, key=declared.count, default=1.0)
    scales = [microvolts or column.microvolts or usual for column in eeg + others]
    spreads = [_spread(column.values) * scale for column, scale in zip(eeg, scales, strict=False)]
    live = [spread for spread in spreads if spread > 0]
    spread = float(np.median(live)) if live else 0.0
    correction = 1.0 if microvolts or not live else _correction(spread, bool(declared), notes)
    max_uv = _MAX_UV if declared or microvolts else _MAX_UNDECLARED_UV
    if live and not _MIN_UV <= spread * correction <= max_uv:
        unit = fitting_unit(spread / (microvolts or usual))
        notes.warn(
            f"The signal varies by {spread * correction:.3g} µV, which is unlike EEG. "
            f"Check it: if its numbers are {unit}, say so with --unit."
        )

    def stack(columns: list[Column], factors: list[float]) -> FloatArray:
        out = np.empty((len(eeg[0].values), len(columns)))
        for k, column in enumerate(columns):
            np.multiply(column.values, factors[k] * correction, out=out[:, k], dtype=np.float64)
        return out

    return stack(eeg, scales), stack(others, scales[len(eeg) :])


def _correction(spread: float, is_declared: bool, notes: Notes) -> float:
    """The factor that mends a wrong unit: a million, a millionth, or 1.

    A factor of a million is certain, since no EEG is that far from usual. A factor of a thousand is not.
    """
    if _MIN_UV * 1e-6 <= spread < _SURELY_VOLTS:
        notes.warn(
            "The values are a million times too small for µV, so they were read as volts. --unit overrides this."
        )
        return 1e6
    if _SURELY_SCALED_UP <= spread <= _MAX_UV * 1e6 and is_declared:
        notes.warn("The values are a million times too large for EEG, and were scaled down. --unit overrides this.")
        return 1e-6
    if not is_declared:
        if _SURELY_VOLTS <= spread < _MIN_UV:
            raise RtbciError(
                f"It gives no unit, and its values vary by {spread:.2g}, too little for µV. "
                "Say which unit they are in with --unit mV, --unit V or --unit uV."
            )
        notes.add("The file gives no unit, so its values were taken as µV.")
    return 1.0


def _spread(values: FloatArray) -> float:
    """The typical standard deviation over short stretches, which offsets, drift and artifacts leave alone."""
    finite = values[np.isfinite(values)].astype(np.float64)
    size = min(_BLOCK, len(finite))
    if size < 2:
        return 0.0
    blocks = finite[: len(finite) // size * size].reshape(-1, size)
    blocks = blocks[:: max(1, len(blocks) // 200)]
    moving = blocks[np.ptp(blocks, axis=1) > 0]
    return float(np.median(moving.std(axis=1))) if len(moving) else 0.0
