"""Adaptive beamformers, updated hop by hop."""

from dataclasses import replace

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.connectivity.regions.beamformer import beam_covariances, beams_for, strongest_dipoles, typical_beams
from rtbci.connectivity.regions.leads import Leads
from rtbci.signal.streams import ChannelState
from rtbci.signal.validity import ONSET_S
from rtbci.signal.windows import Window

_SEGMENT_S = 1.0


class RegionFollower:
    """Turns windows of channels into windows of regions. Its covariances fade, and are half a memory old on average."""

    def __init__(
        self, leads: Leads, focus_hz: tuple[float, float], sfreq: float, window_s: float, memory_s: float
    ) -> None:
        self.leads = leads
        self._focus_hz = focus_hz
        self._sfreq = sfreq
        self._onset = round(min(ONSET_S, window_s / 4) * sfreq)
        self._length = min(round(_SEGMENT_S * sfreq), round(window_s * sfreq) - self._onset)
        self._max_segments = max(memory_s / 2, window_s) * sfreq / self._length
        self._n_segments = 0
        self._n_unused = 0  # samples that no segment has covered yet
        self._covariances: FloatArray = np.array([leads.background, leads.background])
        self._dipoles = leads.typical
        self._good = leads.is_known
        self.beams = typical_beams(leads)
        self.is_frozen = False

    def project(self, window: Window) -> Window:
        """Return `window` with the regions' signals in place of the channels.

        A channel that goes bad is left out at once. The weights of the rest make up for it, frozen or not.
        """
        good = window.states == ChannelState.OK
        if (good != self._good).any():
            self._good = good
            self.beams = beams_for(self.leads, self._dipoles, self._covariances[1], good)
        states = np.where(self.beams.is_seen, ChannelState.OK, ChannelState.FLAT)
        return replace(window, samples=window.samples @ self.beams.weights.T, states=states)

    def learn(self, window: Window) -> None:
        """Update the covariances, dipoles and weights with the new clean segments of `window`, unless frozen."""
        # The newest samples wait for the next hop, which may show that an artifact began in them.
        stop = len(window.samples) - self._onset
        length = self._length
        self._n_unused = min(self._n_unused + window.n_new, stop)
        starts = range(stop - self._n_unused, stop - length + 1, length)
        self._n_unused %= length
        segments = [window.samples[at : at + length] for at in starts if window.clean[at : at + length].all()]
        if self.is_frozen or not segments:
            return
        self._n_segments += len(segments)
        share = min(len(segments) / min(self._n_segments, self._max_segments), 1.0)
        new = beam_covariances(np.array(segments), self._sfreq, self._focus_hz)
        self._covariances = (1 - share) * self._covariances + share * new
        self._dipoles = strongest_dipoles(self.leads, self._covariances, self._good, self._dipoles)
        self.beams = beams_for(self.leads, self._dipoles, self._covariances[1], self._good)
