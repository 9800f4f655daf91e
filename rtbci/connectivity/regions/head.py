"""Finds the lead fields of the regions that a config names."""

import numpy as np

from rtbci.connectivity.regions.leads import Leads
from rtbci.connectivity.regions.own_head import own_leads
from rtbci.connectivity.regions.settings import BUILT_IN, RegionSettings
from rtbci.connectivity.regions.spheres import sphere_leads
from rtbci.errors import RtbciError
from rtbci.signal.channels.labels import is_electrode, standard_name
from rtbci.signal.stage import SignalInfo


def find_leads(names: list[str], settings: RegionSettings, signal: SignalInfo) -> Leads:
    """The lead fields of the regions `names`, from the user's forward solution if there is one, else from spheres."""
    if settings.focus_hz[0] >= signal.sfreq / 2:
        raise RtbciError(f"connectivity.focus_hz lies above Nyquist, {signal.sfreq / 2:g} Hz here. Lower it.")
    names = [_standard_spelling(name, settings) for name in names]
    if settings.forward:
        return own_leads(names, settings, signal.ch_names)
    unknown = np.full((len(signal.ch_names), 3), np.nan)
    return sphere_leads(names, settings, unknown if signal.positions is None else signal.positions)


def _standard_spelling(name: str, settings: RegionSettings) -> str:
    if name in settings.coordinates or name in settings.labels:
        return name
    if name.lower() in BUILT_IN:
        return name.lower()
    return standard_name(name) if is_electrode(name) else name
