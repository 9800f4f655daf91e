"""Find the sampling rate and the sample times of a file that stamps or counts its samples."""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.io.files.clock import Grid, counter_ticks, fit_grid, measure_rate
from rtbci.io.files.recording import Notes
from rtbci.settings import MAX_SFREQ_HZ, MIN_SFREQ_HZ

_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 2000, 2048, 5000])
# The share by which the stamps' rate may differ from the declared one.
_MISMATCH = 0.02  # from here on, the user is warned
_REFUTED = 0.1  # from here on, the stamps are believed; less can be a steady loss of single samples
_ENOUGH_S = 2.0  # of stamps, to doubt a declared rate


def settle(
    n_samples: int,
    stamps: FloatArray | None,
    counter: FloatArray | None,
    declared: float | None,
    given: float | None,
    notes: Notes,
) -> tuple[float, Grid]:
    """The sampling rate and the grid. The user's rate comes first, then the declared one unless `stamps` refute it."""
    ticks = np.arange(n_samples, dtype=float)
    stamps = None if stamps is None else _filled(stamps)
    counted = None if counter is None else counter_ticks(counter)
    if counted is not None and (stamps is None or _unevenness(stamps, counted) <= 2 * _unevenness(stamps, ticks)):
        ticks = counted
    sfreq = given or declared
    rough = None if stamps is None else measure_rate(stamps, ticks)
    if stamps is None or rough is None:
        if not sfreq:
            raise RtbciError("It gives no sampling rate, and no time stamps that advance. Give the rate with --sfreq.")
        start = 0.0 if stamps is None else stamps[0]
        grid = Grid(ticks, sfreq, [(start + ticks[[0, -1]] / sfreq, ticks[[0, -1]])])
    else:
        grid = fit_grid(stamps, ticks, rough)
        if not sfreq:
            sfreq = _rounded(grid.rate, stamps, grid.ticks)
            if not MIN_SFREQ_HZ <= sfreq <= MAX_SFREQ_HZ:
                raise RtbciError(f"Its time stamps give {sfreq:g} Hz, which is no rate for EEG. Give it with --sfreq.")
            notes.add(f"The sampling rate, {sfreq:g} Hz, comes from the time stamps.")
        elif abs(grid.rate / sfreq - 1) > _MISMATCH and n_samples > _ENOUGH_S * grid.rate:
            measured = _rounded(grid.rate, stamps, grid.ticks)
            claim = f"--sfreq is {sfreq:g} Hz" if given else f"It declares {sfreq:g} Hz"
            if not given and abs(grid.rate / sfreq - 1) > _REFUTED:
                sfreq = measured
            notes.warn(f"{claim}, but its time stamps show {measured:g} Hz. Using {sfreq:g} Hz; --sfreq sets the rate.")
    _report_gaps(grid, sfreq, notes)
    return sfreq, grid


def _report_gaps(grid: Grid, sfreq: float, notes: Notes) -> None:
    missing = np.diff(grid.ticks) - 1
    if missing.any():
        notes.add(f"Gaps in the recording: {np.count_nonzero(missing)}, {missing.sum() / sfreq:.3g} s in all.")
    if len(grid.knots) > 1:
        notes.warn(f"Its clock jumps back ({len(grid.knots) - 1}×). Each jump became a gap of 1 s.")


def _filled(stamps: FloatArray) -> FloatArray | None:
    """`stamps`, with missing and stray ones replaced from their neighbours."""
    known = np.isfinite(stamps)
    if not known.any():
        return None
    if np.median(stamps[known]) > 1e8:
        known &= stamps != 0  # not yet set
    steps = np.diff(stamps)
    known[1:-1] &= ~((np.abs(steps[:-1]) > 1) & (np.abs(steps[:-1] + steps[1:]) < 0.1 * np.abs(steps[:-1])))
    rows = np.flatnonzero(known)
    values = stamps[known]
    if known.all() or len(rows) < 2:
        return stamps if known.all() else None
    everywhere = np.arange(len(stamps))
    beyond = everywhere - np.clip(everywhere, rows[0], rows[-1])
    return np.interp(everywhere, rows, values) + beyond / (measure_rate(values, rows.astype(float)) or np.inf)


def _unevenness(stamps: FloatArray, ticks: FloatArray) -> float:
    """How badly `ticks` fit the stamps. A counter that glitches fits worse than no counter."""
    rate = measure_rate(stamps, ticks)
    return float(np.std(stamps - stamps[0] - ticks / rate)) + 0.01 if rate else np.inf


def _rounded(rate: float, stamps: FloatArray, ticks: FloatArray) -> float:
    """The rate that the maker would state: an amplifier's clock is a little off, but a computed time column is not."""
    whole = round(rate)
    if whole and abs(rate / whole - 1) < 1e-6 and np.ptp(stamps - stamps[0] - ticks / whole) < 0.01 / whole:
        return float(whole)
    usual = _USUAL_RATES[np.argmin(np.abs(_USUAL_RATES - rate))]
    if abs(rate / usual - 1) < 0.005:
        return float(usual)
    return float(whole) if abs(rate - whole) < 2e-4 * rate else float(f"{rate:.6g}")
