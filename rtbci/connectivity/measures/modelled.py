"""All measures that come from a model's coefficients, each by its quickest way."""

from collections.abc import Callable, Collection

from rtbci.connectivity.devices import CPU, Array, device_of
from rtbci.connectivity.measures.ddtf import band_ddtf
from rtbci.connectivity.measures.inverse import LARGEST_WHOLE
from rtbci.connectivity.measures.pdc import band_gpdc, band_pdc
from rtbci.connectivity.measures.spectra import band_spectra
from rtbci.signal.bands import Bands


def model_measures(coefs: Array, noise: Callable[[], Array], bands: Bands, names: Collection[str]) -> dict[str, Array]:
    """Each as [band, sink, source], and `power` as [band, node, 1], from `coefs` [lag, sink, source].

    `noise` gives the residuals' covariance, and is called only if a measure needs it.
    """
    found = {}
    if "pdc" in names:
        found["pdc"] = band_pdc(coefs, bands)
    if "gpdc" in names:
        found["gpdc"] = band_gpdc(coefs, noise(), bands)
    others = [name for name in names if name not in found]
    if others == ["ddtf"] and device_of(coefs) is CPU and coefs.shape[1] <= LARGEST_WHOLE:
        found["ddtf"] = band_ddtf(coefs, noise(), bands)
    elif others:
        found |= band_spectra(coefs, noise, bands, others)
    return found


def flow(pdc: Array, axis: int) -> Array:
    """Each node's PDC from all others (`axis` 2) or to all others (`axis` 1), as [band, node, 1]."""
    xp = device_of(pdc).xp
    return (pdc * (1 - xp.eye(pdc.shape[1], dtype=pdc.dtype))).sum(axis=axis)[:, :, None]
