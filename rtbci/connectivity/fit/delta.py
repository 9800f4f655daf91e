"""Tuning the ridge δ by Adam."""

import numpy as np

_BETA = 0.6  # both momenta, as in Bagh, Kopp and Jahanian Najafabadi
_FIRST_RATE = 1.0  # in log δ
_LAST_RATE = 0.02
_RATE_HALVES_AFTER = 6  # steps


class Adam:
    """Kingma and Ba's optimiser, for one number."""

    def __init__(self, epsilon: float) -> None:
        self._epsilon = epsilon
        self.steps = 0
        self._mean = 0.0
        self._square = 0.0

    def direction(self, slope: float) -> float:
        """The step uphill, for a learning rate of 1."""
        self.steps += 1
        self._mean += (1 - _BETA) * (slope - self._mean)
        self._square += (1 - _BETA) * (slope**2 - self._square)
        unbias = 1 - _BETA**self.steps
        return float(self._mean / unbias / (np.sqrt(self._square / unbias) + self._epsilon))


class DeltaTuner:
    """Adam on log δ, against the error of each window's model on the hop that follows it."""

    def __init__(self, start: float) -> None:
        self.delta = start
        self._adam = Adam(1e-12)

    def step(self, slope: float, least: float, most: float) -> None:
        """Move δ down the `slope` of the log error in log δ, within its bounds."""
        rate = max(_FIRST_RATE / (1 + self._adam.steps / _RATE_HALVES_AFTER), _LAST_RATE)
        self.delta = float(np.clip(self.delta * np.exp(-rate * self._adam.direction(slope)), least, most))
