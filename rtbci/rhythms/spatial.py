"""Virtual channels: weighted sums of electrodes."""

import numpy as np
from scipy.linalg import eigh
from scipy.signal.windows import hann

from rtbci.arrays import BoolArray, FloatArray
from rtbci.connectivity.regions.beamformer import beam_covariances, beams_for, strongest_dipoles, typical_beams
from rtbci.connectivity.regions.head import find_leads
from rtbci.connectivity.regions.resolution import resolution_notices
from rtbci.connectivity.regions.settings import RegionSettings
from rtbci.errors import RtbciError
from rtbci.rhythms.settings import VirtualChannel
from rtbci.signal.channels.places import Places
from rtbci.signal.stage import SignalInfo

_RING = np.radians(32)  # from an electrode to the neighbours of its Laplacian; about 5 cm
_RING_SLACK = np.radians(22)  # how far a neighbour may lie from that ideal place
_SSD_REACH = np.radians(55)  # an SSD uses the electrodes within this angle
_MAX_SSD_ELECTRODES = 16
_FLANK_HZ = 3.0  # how far the flanks reach on each side of the band
_SHRINKAGE = 0.001  # of the flanks' mean variance, added to their diagonal


class RegionChannels:
    """The virtual channels that are regions. They are fitted once, with the rest of the rhythms."""

    def __init__(self, virtual: dict[str, VirtualChannel], settings: RegionSettings, signal: SignalInfo) -> None:
        wanted = {name: one.region for name, one in virtual.items() if one.region}
        self._names = list(wanted)
        self._focus_hz = settings.focus_hz
        self._leads = find_leads(list(wanted.values()), settings, signal) if wanted else None
        self.notices = resolution_notices(self._leads, signal.positions) if self._leads else []

    def first(self) -> dict[str, FloatArray]:
        """Each region's beamformer weights (n_channels,), before there are data."""
        return dict(zip(self._names, typical_beams(self._leads).weights, strict=True)) if self._leads else {}

    def fitted(self, segments: FloatArray, sfreq: float, good: BoolArray) -> dict[str, FloatArray]:
        """Each region's weights, fitted to `segments` (n_segments, n_samples, n_channels).

        Regions whose electrodes were bad are left out.
        """
        leads = self._leads
        if not leads:
            return {}
        covariances = beam_covariances(segments, sfreq, self._focus_hz)
        beams = beams_for(leads, strongest_dipoles(leads, covariances, good, leads.typical), covariances[1], good)
        return {
            name: row for name, row, is_seen in zip(self._names, beams.weights, beams.is_seen, strict=True) if is_seen
        }


def first_weights(one: VirtualChannel, places: Places, setting: str) -> FloatArray:
    """The initial weights of a virtual channel, shape (n_channels,).

    Until it is fitted, an SSD channel is the electrode that it is near.
    """
    weights = np.zeros(len(places.names))
    if one.weights:
        terms = list(one.weights.items())
    else:
        terms = list(zip(one.bipolar or [one.laplacian or one.near], (1.0, -1.0), strict=False))
    for name, weight in terms:
        weights[places.find(name, setting)[0]] += weight
    if not weights.any():
        raise RtbciError(f"{setting} takes an electrode from itself, which leaves nothing. Name two that lie apart.")
    if one.laplacian:
        ring = _ring(int(weights.argmax()), places.positions)
        if not ring:
            raise RtbciError(
                f"{setting} needs electrodes on two opposite sides of {one.laplacian}, with known positions. "
                "Set input.montage, or use bipolar or weights."
            )
        np.subtract.at(weights, ring, 1 / len(ring))
    return weights


def _ring(centre: int, positions: FloatArray) -> list[int]:
    """Hjorth's neighbours: in front, behind, left and right. Only whole pairs count, or a slope would remain."""
    point = positions[centre]
    if np.isnan(point).any():
        return []
    across = np.cross([0.0, 1.0, 0.0] if abs(point[1]) < 0.9 else [0.0, 0.0, 1.0], point)
    across /= np.linalg.norm(across)
    others = np.where(np.arange(len(positions))[:, None] == centre, np.nan, positions)
    ring = []
    for way in (across, np.cross(point, across)):
        wanted = np.cos(_RING) * point + np.sin(_RING) * np.array([way, -way])
        nearness = np.nan_to_num(wanted @ others.T, nan=-1)
        if (nearness.max(axis=1) > np.cos(_RING_SLACK)).all():
            ring += nearness.argmax(axis=1).tolist()
    return ring


def neighbourhood(centre: int, positions: FloatArray, good: BoolArray) -> np.ndarray:
    """The good electrodes that an SSD may use; all of them, if there are no positions."""
    nearness = positions @ positions[centre]
    if np.isnan(nearness[centre]):
        return np.flatnonzero(good)
    near = [i for i in np.argsort(-nearness) if good[i] and nearness[i] > np.cos(_SSD_REACH)]
    return np.array(near[:: 1 + (len(near) - 1) // _MAX_SSD_ELECTRODES] if near else [], int)


def ssd_weights(segments: FloatArray, band: tuple[float, float], sfreq: float) -> FloatArray:
    """Spatio-spectral decomposition (Nikulin, Nolte and Curio): the mix with most power in `band` against its flanks.

    `segments` has shape (n_segments, n_samples, n_channels). The weights (n_channels,) give the component in the µV and
    the sign that it has at its strongest electrode.
    """
    spectra = np.fft.rfft(segments * hann(segments.shape[1])[:, None], axis=1)
    freqs = np.fft.rfftfreq(segments.shape[1], 1 / sfreq)
    outside = np.maximum(band[0] - freqs, freqs - band[1])

    def covariance(bins: BoolArray) -> FloatArray:
        rows = spectra[:, bins].reshape(-1, segments.shape[2])
        return (rows.conj().T @ rows).real

    inside = covariance(outside <= 0)
    flanks = covariance((outside >= 1) & (outside <= _FLANK_HZ) & (freqs > 0.5))
    flanks += (_SHRINKAGE * flanks.trace() / len(flanks) + 1e-30) * np.eye(len(flanks))
    weights = eigh(inside, flanks)[1][:, -1]
    pattern = inside @ weights / (weights @ inside @ weights)
    return weights * pattern[np.abs(pattern).argmax()]
