"""Regressing eye movements out of the EEG."""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.signal.filters import butterworth

_EYE_BAND_HZ = (1.0, 5.0)
_LARGEST_EYE_UV = 1000.0  # larger values are left out of the fit
_WEAKEST_DIRECTION = 1e-4  # relative to the strongest; the pseudo-inverse drops weaker directions of the EOG


class EogRegression:
    """Subtracts a least-squares mix of the EOG from each EEG channel.

    The mix is fitted where the eyes dominate: at 1–5 Hz, with each sample weighted by the EOG's power. A plain fit
    would also remove the brain rhythms that the EOG electrodes pick up, and leave more of each blink.
    """

    def __init__(self, n_eeg: int, n_eog: int, sfreq: float, calibration_s: float) -> None:
        self._n_eeg = n_eeg
        self._band = butterworth(2, *_EYE_BAND_HZ, sfreq)
        self._products = np.zeros((n_eog, n_eeg + n_eog))
        self._still_needed = round(calibration_s * sfreq)
        self.weights: FloatArray | None = None  # (n_eog, n_eeg)

    def calibrate(self, samples: FloatArray, sfreq: float) -> None:
        """Fit on a recording with the same columns, instead of on the stream's first seconds."""
        self._gather(butterworth(2, *_EYE_BAND_HZ, sfreq).process(samples))
        self._still_needed = 0
        self.review()

    def process(self, samples: FloatArray) -> FloatArray:
        """Return the corrected EEG of `samples` (n_samples, n_eeg + n_eog). While calibrating, learn from them too."""
        if self.weights is None:
            self._gather(self._band.process(samples))
            self._still_needed -= len(samples)
        return self.subtract(samples)

    def subtract(self, samples: FloatArray) -> FloatArray:
        """As `process`, but without adding to the calibration."""
        eeg = samples[:, : self._n_eeg]
        eog = samples[:, self._n_eeg :]
        return eeg if self.weights is None else eeg - eog @ self.weights

    def review(self) -> bool:
        """Fit, if the calibration has just ended. True if it did."""
        if self.weights is not None or self._still_needed > 0:
            return False
        with_eeg = self._products[:, : self._n_eeg]
        with_eog = self._products[:, self._n_eeg :]
        self.weights = np.linalg.pinv(with_eog, rcond=_WEAKEST_DIRECTION, hermitian=True) @ with_eeg
        return True

    def _gather(self, slow: FloatArray) -> None:
        # An electrode that pops is no eye movement, and would outweigh all the blinks.
        slow = slow[(np.abs(slow[:, self._n_eeg :]) < _LARGEST_EYE_UV).all(axis=1)]
        eog = slow[:, self._n_eeg :]
        self._products += (eog.T * (eog**2).sum(axis=1)) @ np.where(np.abs(slow) < _LARGEST_EYE_UV, slow, 0)
