"""The pure pipeline: a chunk of samples in, blocks of every stream out."""

import os
from collections.abc import Collection, Sequence
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from rtbci.arrays import FloatArray, one_blas_thread
from rtbci.config import Config
from rtbci.errors import RtbciError
from rtbci.lanes import Lanes
from rtbci.mvar.checks import ModelChecks
from rtbci.mvar.settings import Frozen
from rtbci.mvar.stage import Connectivity
from rtbci.signal.streams import Block


class Pipeline:
    """Every enabled stage over a stream of samples. It holds no socket, thread, file or clock.

    Any chunking of the same samples gives the same output.
    """

    def __init__(
        self, config: Config, ch_names: Sequence[str], sfreq: float, model: str | os.PathLike[str] | None = None
    ) -> None:
        self._n_columns = len(ch_names)
        self._lanes = Lanes(config, [str(name) for name in ch_names], float(sfreq), model)
        self._lanes.start_protocol()  # there is no operator to wait for

    def process(self, samples: ArrayLike, timestamps: ArrayLike | None = None) -> dict[str, Block]:
        """The new rows of every stream, for `samples` (n_samples, n_channels) in µV.

        Without `timestamps`, sample k is at k / sfreq. A row's time is that of the newest sample that it used.
        """
        samples = np.asarray(samples)
        if samples.size and (samples.ndim != 2 or samples.shape[1] != self._n_columns):
            raise RtbciError(
                f"The samples have shape {samples.shape}, not (n_samples, {self._n_columns}). Give one row per sample."
            )
        stamps = None if timestamps is None else np.asarray(timestamps, np.float64)
        if stamps is not None and stamps.shape != (len(samples),):
            raise RtbciError(f"There are {len(samples)} samples but {stamps.size} timestamps. Give one per sample.")
        with one_blas_thread():
            return self._lanes.join(self._lanes.run(samples, stamps))

    def mark(self, time: float, text: str) -> None:
        """A marker on the samples' clock: a cue for a decoder that adapts, or a control such as `rtbci:pause`."""
        self._lanes.mark(time, text)

    def load_sham(self, seconds: ArrayLike, values: ArrayLike) -> None:
        """The values for a sham protocol to show, by seconds of training."""
        if self._lanes.feedback:
            self._lanes.feedback.load_sham(np.asarray(seconds, np.float64), np.asarray(values, np.float64))

    def calibrate_eog(self, samples: ArrayLike, ch_names: Sequence[str], sfreq: float) -> None:
        """Fit the EOG regression on a recording with the same channels, instead of on the first seconds."""
        self._lanes.frontend.calibrate_eog(np.asarray(samples, np.float64), ch_names, sfreq)

    def freeze(self, parts: Collection[str] = get_args(Frozen)) -> None:
        """Stop adapting exactly these of "order", "delta" and "unmixing". With none, all adapt again."""
        self._connectivity.freeze(parts)

    def model_checks(self) -> ModelChecks | None:
        """Whether the newest connectivity model can be believed. None if there is none, or its hop was invalid."""
        with one_blas_thread():
            return self._connectivity.checks()

    @property
    def ch_names(self) -> list[str]:
        """The channels in use, as the labels spell them."""
        return list(self._lanes.ch_names)

    @property
    def unmixing(self) -> FloatArray:
        """From `ch_names` to the sources of the newest hop, shape (n_sources, n_channels), rows in label order."""
        return self._connectivity.sources.unmixing

    @property
    def patterns(self) -> FloatArray:
        """Each source's scalp pattern in µV, shape (n_sources, n_channels), rows in label order."""
        return self._connectivity.sources.patterns

    @property
    def nearest_electrodes(self) -> list[str | None]:
        """Where each source's pattern peaks, in label order; None for the node of a bad channel."""
        return self._connectivity.sources.nearest(self._lanes.ch_names)

    @property
    def problems(self) -> list[str]:
        """What is wrong or was left out, in plain sentences."""
        return [problem.text for problem in self._lanes.problems()] + self._lanes.notices()

    @property
    def _connectivity(self) -> Connectivity:
        if self._lanes.connectivity is None:
            raise RtbciError("Connectivity is off. Set connectivity.enabled = true.")
        return self._lanes.connectivity
