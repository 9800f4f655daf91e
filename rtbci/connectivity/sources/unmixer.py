"""Whitening and rotating signals into sources."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import polar

from rtbci.arrays import BoolArray, FloatArray
from rtbci.connectivity.devices import CPU, Array, Device, device_of, to_host
from rtbci.connectivity.sources.naming import renaming
from rtbci.connectivity.sources.picard import picard, signs_of

_NULL_SHARE = 1e-7  # of the mean variance; a weaker direction is only rounding, as after an average reference


def rank_of(covariance: Array) -> int:
    """How many directions hold a signal."""
    return _count_real(device_of(covariance).xp.linalg.eigvalsh(covariance))


def _count_real(strengths: Array) -> int:
    return int((strengths > _NULL_SHARE * strengths.mean() + 1e-200).sum())


@dataclass(frozen=True)
class Unmixing:
    """One state of the sources. Its arrays never change, so another thread may read them."""

    rotation: Array
    matrix: Array  # (n_sources, n_signals)
    mixing: Array  # (n_signals, n_sources)

    def on_host(self) -> "Unmixing":
        return Unmixing(to_host(self.rotation), to_host(self.matrix), to_host(self.mixing))


class Unmixer:
    """Turns n signals into n sources of unit innovation variance, the k-th of them nearest to the k-th signal.

    Whitening is symmetric, which keeps each output nearest to its input. It amplifies nothing out of a null space:
    below full rank, the sources share the dimensions that there are.
    """

    def __init__(self, size: int, anchor: float, rotation: FloatArray | None = None, device: Device = CPU) -> None:
        self._device = device
        self._anchor = anchor
        self._whitening = self._colouring = device.xp.eye(size)
        self._null = device.xp.empty((size, 0))
        self._rotation = self._whitening if rotation is None else device.upload(rotation)
        self.current = Unmixing(self._rotation, self._rotation, self._rotation.T)
        self.rank = size
        self.last_turn = np.inf
        self.iterations = 0

    def resume(self, saved: Unmixing) -> None:
        """Go on from these sources."""
        self._rotation = saved.rotation
        self.current = saved

    def whiten(self, covariance: Array) -> None:
        """Take a new whitening. `current` stays until `settle` or `rotate`, so that the sources change only once."""
        strengths, axes = self._device.xp.linalg.eigh(covariance)
        self.rank = _count_real(strengths)
        self.iterations = 0
        n_null = len(strengths) - self.rank
        self._null = axes[:, :n_null]
        roots = strengths[n_null:] ** 0.25
        shrunk = axes[:, n_null:] / roots
        grown = axes[:, n_null:] * roots
        self._whitening = shrunk @ shrunk.T
        self._colouring = grown @ grown.T

    def settle(self) -> None:
        """Take up the newest whitening without a rotation."""
        self.current = Unmixing(self._rotation, self._rotation @ self._whitening, self._colouring @ self._rotation.T)

    def whiten_near_last(self, covariance: FloatArray) -> None:
        """As `whiten`, and take the rotation whose sources are nearest to the last ones. It runs on the CPU only."""
        self.whiten(covariance)
        # A null space has no last sources, and stays where the rotation had it.
        self._rotation = polar(self.current.matrix @ self._colouring + self._rotation @ self._null @ self._null.T)[0]

    def keep(self, unmixing: FloatArray, is_old: BoolArray) -> None:
        """Keep the sources that `unmixing` made of the old signals. A new signal's source is what they leave of it."""
        covariance = to_host(self._colouring @ self._colouring)
        old, new = np.flatnonzero(is_old), np.flatnonzero(~is_old)
        rest = np.eye(len(is_old))[new]
        rest[:, old] = -covariance[np.ix_(new, old)] @ np.linalg.pinv(covariance[np.ix_(old, old)], _NULL_SHARE)
        sizes = np.sqrt(np.maximum((rest @ covariance * rest).sum(axis=1), 1e-3 * covariance.diagonal()[new]))
        whole = np.zeros_like(covariance)
        whole[np.ix_(old, old)] = unmixing
        whole[new] = rest / (sizes[:, None] + 1e-100)
        upload = self._device.upload
        self.current = Unmixing(self._rotation, upload(whole), upload(np.linalg.pinv(whole, 1e-9)))

    def rotate(
        self, rows: Array, n_rows: int, scale: float, max_iterations: int, trusted_turn: float
    ) -> Iterator[None]:
        """Run the ICA on float32 `rows`, which times `scale` have the covariance last given to `whiten`.

        It yields between steps, so that a hop can interrupt.
        """
        if self.rank < 2 or not max_iterations:
            self.settle()
            return
        whitening = scale * self._whitening
        if n_null := self._null.shape[1]:
            # The ICA needs white data. Gaussian noise in the null space gives it that, and favours no direction.
            noise = _noise(self._device, -(-len(rows) // 1024) * 1024, n_null)[: len(rows)] * (rows[:, :1] != 0)
            rows = rows + noise @ self._null.T.astype(np.float32)
            whitening = whitening + self._null @ self._null.T
        before = self._rotation
        rotation, self.iterations = yield from picard(
            rows,
            n_rows,
            whitening,
            before,
            anchor=self._anchor,
            max_iterations=max_iterations,
            trusted_turn=trusted_turn,
        )
        yield
        self._take(rotation)
        self.last_turn = float(self._device.xp.abs(self._rotation - before).max())

    def _take(self, rotation: Array) -> None:
        """Give each signal the source that is strongest on it, with a positive sign."""
        mixing = self._colouring @ rotation.T
        if (sources := renaming(mixing)) is not None:
            rotation = rotation.take(sources, axis=0)
            mixing = mixing.take(sources, axis=1)
        signs = signs_of(mixing.diagonal())
        self._rotation = signs[:, None] * rotation
        self.current = Unmixing(self._rotation, self._rotation @ self._whitening, signs * mixing)


@lru_cache(maxsize=2)
def _noise(device: Device, n_rows: int, n_columns: int) -> Array:
    return device.upload(np.random.default_rng(0).standard_normal((n_rows, n_columns), np.float32))
