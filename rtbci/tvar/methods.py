"""Builds the tracker that the settings ask for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.signal.channels.labels import standard_name
from rtbci.text import listing
from rtbci.tvar.kalman import Kalman, Rls
from rtbci.tvar.lms import Lms
from rtbci.tvar.polynomials import LocalPolynomials, half_widths
from rtbci.tvar.settings import TvarSettings
from rtbci.tvar.tracker import Tracker

METHOD_SETTINGS = {
    "kalman": ["q", "r", "p0", "a0"],
    "rls": ["update_coefficient", "r", "p0", "a0"],
    "lms": ["update_coefficient", "a0"],
    "lpm": [],
}
"""The settings that each method takes, and that may differ between channels."""


def make_tracker(settings: TvarSettings, ch_names: Sequence[str], sfreq: float) -> Tracker:
    """The tracker of `settings.method`, for samples that are at `sfreq` already."""
    n_channels = len(ch_names)
    order = settings.order
    if settings.method == "lpm":
        widths = half_widths(order, settings.lpm_degree, settings.lpm_half_width_s * sfreq)
        return LocalPolynomials(n_channels, order, widths, settings.lpm_degree)
    values = {
        key: _by_channel(getattr(settings, key), ch_names, np.zeros(order) if key == "a0" else np.nan)
        for key in METHOD_SETTINGS[settings.method]
    }
    return {"kalman": Kalman, "rls": Rls, "lms": Lms}[settings.method](n_channels, order, sfreq, **values)


def setting_notices(settings: TvarSettings, ch_names: Sequence[str]) -> list[str]:
    """Sentences on the settings that were given but have no effect."""
    notices = []
    known = set(map(_key, ch_names))
    for key in ("q", "r", "p0", "a0", "update_coefficient"):
        value = getattr(settings, key)
        if key not in METHOD_SETTINGS[settings.method]:
            if value not in ("auto", []):
                notices.append(f"tvar.{key} has no effect on the method {settings.method!r}.")
        elif isinstance(value, dict):
            absent = [name for name in value if _key(name) not in known]
            if absent:
                notices.append(f"tvar.{key} has values for channels that are not in use: {listing(absent)}.")
    return notices


def _key(name: str) -> str:
    return standard_name(name).lower()


def _by_channel(setting: Any, ch_names: Sequence[str], default: float | FloatArray) -> FloatArray:
    """One value for each channel, from a single value or a table by channel. "auto" and [] become `default`."""
    if isinstance(setting, dict):
        table = {_key(name): value for name, value in setting.items()}
        values = [table.get(_key(name), "auto") for name in ch_names]
    else:
        values = [setting] * len(ch_names)
    return np.array([default if value in ("auto", []) else value for value in values])
