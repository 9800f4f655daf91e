"""scikit-learn transformers from windows (n_windows, n_samples, n_channels) in µV to features (n_windows, n)."""

from rtbci.decoding.features.connectivity import Pdc
from rtbci.decoding.features.covariance import BandPower, Csp
from rtbci.decoding.features.kalman import KalmanTvar
from rtbci.decoding.features.spectra import FilteredSpectra
from rtbci.decoding.features.tangent import TangentSpace

__all__ = ["BandPower", "Csp", "FilteredSpectra", "KalmanTvar", "Pdc", "TangentSpace"]
