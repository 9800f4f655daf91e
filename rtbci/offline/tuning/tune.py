"""Tuning a tracker on the first half of some recordings, and judging it on the second half as it would run live."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.errors import RtbciError
from rtbci.offline.tuning.tune_signal import TrackedSignal, check_events
from rtbci.tvar.methods import METHOD_SETTINGS, make_tracker
from rtbci.tvar.settings import TvarSettings
from rtbci.tvar.tuning import lagged, stationary_fit, tune_kalman

UPDATE_COEFFICIENTS = 10 ** (-3 + np.arange(-8, 13) / 8)  # the grid of Schlögl et al., and a decade below it
RATES = {"q": 10 ** np.arange(-8, -1, 0.5), "update_coefficient": UPDATE_COEFFICIENTS}
_TRIAL_S = (-2.0, 7.0)  # around a marker
_N_TRIALS = 4  # clean stretches to tune on, if no events are given
_SETTLING_S = 2.0  # at the start of a recording, which do not count
_ROWS_AT_ONCE = 4096
_NEGLIGIBLE = 0.01  # an error within this share of the least counts as equal


@dataclass(frozen=True)
class Tuned:
    """One order's settings. The errors are relative error variances on the second halves."""

    settings: TvarSettings
    error: float
    default_error: float


class Tuner:
    """Finds settings for `settings.method`, either `shared` by all channels or for each.

    Kalman learns from the first trial after each of `events`, or else from four clean stretches as long.
    """

    def __init__(
        self,
        signals: Sequence[TrackedSignal],
        settings: TvarSettings,
        shared: bool = True,
        events: Sequence[str] = (),
        generations: int = 50,
        seed: int = 0,
    ) -> None:
        if settings.method == "lpm":
            raise RtbciError("Local polynomials choose their bandwidth as they run. Tune kalman, rls or lms instead.")
        self._signals = list(signals)
        self._ch_names = signals[0].ch_names
        if any((signal.ch_names, signal.sfreq) != (self._ch_names, signals[0].sfreq) for signal in signals):
            raise RtbciError(
                "The recordings differ in their channels or their rate. Name the common channels in input.channels, "
                "and keep tvar.resample_hz at or below the lowest rate."
            )
        self._halves = [_halves(signal) for signal in signals]
        clean_s = np.sum([halves.sum(axis=1) for halves in self._halves], axis=0) / signals[0].sfreq
        if clean_s.min() < 5:
            raise RtbciError(
                f"The first and second halves hold {clean_s[0]:.0f} and {clean_s[1]:.0f} s of clean signal, and each "
                "needs 5 s. Give longer or cleaner recordings, or set quality.enabled = false."
            )
        if not all(any(s.samples[h[i]].any() for s, h in zip(signals, self._halves, strict=True)) for i in (0, 1)):
            raise RtbciError("Half or all of the signal is flat. Give a recording with EEG in it.")
        check_events(list(events), self._signals)
        tunable = {key for keys in METHOD_SETTINGS.values() for key in keys}
        self._untuned = settings.model_dump(exclude_unset=True, exclude=tunable)
        self._method = settings.method
        self._shared = shared
        self._events = events
        self._generations = generations
        self._seed = seed

    def tune(self, order: int) -> Tuned:
        """Tune the tracker for one model order."""
        values = self._search(order) if self._method == "kalman" else self._average_fit(order)
        # A short trial that starts from a good a(0) rewards standing still, so q too is scanned over whole recordings.
        key = METHOD_SETTINGS[self._method][0]
        searched = [values[key]] if key in values else []
        scan = searched + [self._setting(np.full(len(self._ch_names), rate)) for rate in RATES[key]]
        errors = [self.errors(self._settings(order, **values | {key: rate}))[0] for rate in scan]
        if self._shared:
            values[key] = scan[np.nanmean(errors, axis=1).argmin()]
        else:
            choices = np.nan_to_num(errors).argmin(axis=0)
            values[key] = {name: scan[choice][name] for name, choice in zip(self._ch_names, choices, strict=True)}
        settings = self._settings(order, **values)
        return Tuned(settings, self.unseen_error(settings), self.unseen_error(self._settings(order)))

    def unseen_error(self, settings: TvarSettings) -> float:
        """The relative error variance on the second halves, averaged over channels."""
        return float(np.nanmean(self.errors(settings)[1]))

    def rate_curve(self, settings: TvarSettings) -> tuple[FloatArray, FloatArray]:
        """The unseen error when only q, or the update coefficient, differs from `settings`: rates, then errors."""
        key = METHOD_SETTINGS[self._method][0]
        tuned = getattr(settings, key)
        typical = update_rate(settings)
        rates = np.union1d(RATES[key], [typical])
        values = np.array(list(tuned.values()) if isinstance(tuned, dict) else [tuned])
        variants = [settings.model_copy(update={key: self._setting(values * rate / typical)}) for rate in rates]
        return rates, np.array([self.unseen_error(variant) for variant in variants])

    def errors(self, settings: TvarSettings) -> FloatArray:
        """Each half's relative error variance, shape (2, n_channels), for a tracker that runs through each recording.

        A flat channel has NaN.
        """
        error_energy = np.zeros((2, len(self._ch_names)))
        total = np.zeros((2, len(self._ch_names)))
        for signal, halves in zip(self._signals, self._halves, strict=True):
            tracker = make_tracker(settings, self._ch_names, signal.sfreq)
            for start in range(0, len(signal.samples), _ROWS_AT_ONCE):
                rows = slice(start, start + _ROWS_AT_ONCE)
                _, errors = tracker.process(signal.samples[rows], signal.learns[rows])
                error_energy += halves[:, rows] @ errors**2
                total += halves[:, rows] @ signal.samples[rows] ** 2
        return error_energy / np.where(total > 0, total, np.nan)

    def _search(self, order: int) -> dict[str, Any]:
        """The Kalman settings that the global search finds on a few trials."""
        chosen = [self._first_trial(event) for event in self._events] or self._clean_stretches()
        found = tune_kalman(
            [signal.samples[rows] for signal, rows in chosen],
            order,
            shared=self._shared,
            generations=self._generations,
            seed=self._seed,
            learns=[signal.learns[rows] for signal, rows in chosen],
        )
        return {key: self._setting(getattr(found, key)) for key in METHOD_SETTINGS["kalman"]}

    def _average_fit(self, order: int) -> dict[str, Any]:
        """The setting a0 for RLS and LMS: a stationary AR fit to the first halves."""
        channels = range(len(self._ch_names))
        pairs = list(zip(self._signals, self._halves, strict=True))
        fits = [
            stationary_fit(lagged(signal.samples[:, c], order)[halves[0]] for signal, halves in pairs for c in group)
            for group in ([list(channels)] if self._shared else [[c] for c in channels])
        ]
        return {"a0": self._setting(np.array(fits))}

    def _first_trial(self, event: str) -> tuple[TrackedSignal, slice]:
        for signal in self._signals:
            for rows in signal.trials(event, *_TRIAL_S):
                if rows.stop <= len(signal.times) // 2 and signal.learns[rows].mean() > 0.5:
                    return signal, rows
        raise RtbciError(
            f"The first half of no recording has a mostly clean trial from {_TRIAL_S[0]:g} to {_TRIAL_S[1]:g} s around "
            f"{event!r}. Leave that marker out of --events."
        )

    def _clean_stretches(self) -> list[tuple[TrackedSignal, slice]]:
        length = round((_TRIAL_S[1] - _TRIAL_S[0]) * self._signals[0].sfreq)
        stretches = [
            (signal, slice(start, min(start + length, len(signal.times) // 2)))
            for signal in self._signals
            for start in range(round(_SETTLING_S * signal.sfreq), len(signal.times) // 2 - length // 3, length)
        ]
        return sorted(stretches, key=lambda stretch: -stretch[0].learns[stretch[1]].sum())[:_N_TRIALS]

    def _setting(self, values: FloatArray) -> Any:
        """What a config holds for `values`, which have a row for each channel or one for all."""
        rounded = np.vectorize(lambda value: float(f"{value:.5g}"))(values).tolist()
        return rounded[0] if self._shared else dict(zip(self._ch_names, rounded, strict=True))

    def _settings(self, order: int, **values: Any) -> TvarSettings:
        return TvarSettings.model_validate(self._untuned | {"method": self._method, "order": order, **values})


def _halves(signal: TrackedSignal) -> BoolArray:
    """Which samples count in the first half and in the second, shape (2, n_samples)."""
    position = np.arange(len(signal.times))
    is_first = position < len(position) // 2
    return np.array([is_first, ~is_first]) & signal.learns & (position >= _SETTLING_S * signal.sfreq)


def update_rate(settings: TvarSettings) -> float:
    """The tuned q or update coefficient: its median, if each channel has its own."""
    value = getattr(settings, METHOD_SETTINGS[settings.method][0])
    if isinstance(value, dict):
        value = [rate for rate in value.values() if rate > 0] or 1e-9
    return float(np.median(value))


def best(results: Sequence[Tuned]) -> Tuned:
    """The lowest order that comes within 1 % of the least error, since a higher one follows a change more slowly."""
    min_error = min(result.error for result in results)
    return min((r for r in results if r.error <= min_error * (1 + _NEGLIGIBLE)), key=lambda r: r.settings.order)
