"""From names in a config to what the cap sees of them."""

import numpy as np

from rtbci.channels.labels import is_electrode, standard_name
from rtbci.errors import RtbciError
from rtbci.regions.leads import Leads
from rtbci.regions.own_head import own_leads
from rtbci.regions.settings import BUILT_IN, RegionSettings
from rtbci.regions.spheres import sphere_leads
from rtbci.signal.stage import SignalInfo


def find_leads(names: list[str], settings: RegionSettings, signal: SignalInfo) -> Leads:
    if settings.focus_hz[0] >= signal.sfreq / 2:
        raise RtbciError(f"connectivity.focus_hz lies above Nyquist, {signal.sfreq / 2:g} Hz here. Lower it.")
    names = [_spelt(name, settings) for name in names]
    if settings.forward:
        return own_leads(names, settings, signal.ch_names)
    unknown = np.full((len(signal.ch_names), 3), np.nan)
    return sphere_leads(names, settings, unknown if signal.positions is None else signal.positions)


def _spelt(name: str, settings: RegionSettings) -> str:
    if name in settings.coordinates or name in settings.labels:
        return name
    return name.lower() if name.lower() in BUILT_IN else standard_name(name) if is_electrode(name) else name
