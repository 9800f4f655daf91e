"""The streams that follow from a tracker's coefficients, sample by sample."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.errors import RtbciError
from rtbci.signal.channels.links import node_stream
from rtbci.signal.streams import Stream
from rtbci.tvar.poles import dominant_pole
from rtbci.tvar.running import RunningPower
from rtbci.tvar.settings import TvarSettings
from rtbci.tvar.spectra import Erd, ModelPower

_SETTLING_S = 2.0  # of clean signal, before the baseline of tvar_erd begins


class Derived:
    """Computes band power (tvar_power), ERD (tvar_erd) and peak frequency (tvar_peak), as the settings ask."""

    def __init__(self, settings: TvarSettings, ch_names: list[str], sfreq: float) -> None:
        self.streams: dict[str, Stream] = {}
        self.notices: list[str] = []
        self._sfreq = sfreq
        self._peak_band_hz = settings.peak_band_hz
        self._band_power = None
        units = {name: unit for name, unit in [("power", "uV^2"), ("erd", "%")] if name in settings.derived}
        if units:
            self._band_power = ModelPower(settings.bands, settings.order, sfreq)
            self._noise = RunningPower(len(ch_names), settings.power_memory_s * sfreq)
            self._power = RunningPower(len(ch_names), settings.power_memory_s * sfreq)
            self._erd = Erd(round(_SETTLING_S * sfreq), round(settings.baseline_s * sfreq))
            self.notices += [f"tvar.bands: {notice}" for notice in self._band_power.bands.notices]
            for name, unit in units.items():
                self._add(node_stream(f"tvar_{name}", self._band_power.bands.names, ch_names, unit, sfreq))
        if "erd" in settings.derived:
            self.notices.append(
                f"tvar_erd starts after {_SETTLING_S + settings.baseline_s:g} s of clean signal. "
                f"The last {settings.baseline_s:g} s of them are its baseline."
            )
        if "peak" in settings.derived:
            if settings.order < 2 or settings.peak_band_hz[0] >= sfreq / 2:
                raise RtbciError(
                    f"tvar_peak can find no rhythm from {settings.peak_band_hz[0]:g} Hz up with order {settings.order} "
                    f"at {sfreq:g} Hz. Set tvar.order to 2 or more, and tvar.peak_band_hz below {sfreq / 2:g} Hz."
                )
            labels = [f"{name}:{part}" for name in ch_names for part in ("frequency", "damping")]
            self._add(Stream.labelled("tvar_peak", labels, "Hz, 1/s", sfreq))

    def _add(self, stream: Stream) -> None:
        self.streams[stream.name] = stream

    def process(
        self, coefs: FloatArray, errors: FloatArray, samples: FloatArray, learns: BoolArray
    ) -> dict[str, FloatArray]:
        """The newest rows of each stream, for `coefs` (n_samples, n_channels, order) and the samples they describe."""
        rows = {}
        if self._band_power:
            recent = self._noise.process(errors, learns), self._power.process(samples, learns)
            power = self._band_power(coefs, *recent).swapaxes(1, 2)
            if "tvar_power" in self.streams:
                rows["tvar_power"] = power
            if "tvar_erd" in self.streams:
                rows["tvar_erd"] = self._erd.process(np.reshape(power, (len(power), -1)), learns)
        if "tvar_peak" in self.streams:
            rows["tvar_peak"] = dominant_pole(coefs, self._peak_band_hz, self._sfreq)
        return rows
