"""One model for a whole recording. A live model adapts, and its drift would pass for a finding."""

from collections.abc import Sequence

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.connectivity.devices import CPU
from rtbci.connectivity.hop import HopModels
from rtbci.connectivity.layout import PublishedLinks
from rtbci.connectivity.regions.beamformer import beam_covariances, beams_for, strongest_dipoles
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.errors import RtbciError
from rtbci.settings import MAX_CPU_NODES
from rtbci.signal.channels.sphere import on_disc
from rtbci.signal.stage import SignalInfo
from rtbci.signal.streams import Blocks, ChannelState
from rtbci.signal.windows import Window

_LEARNT_S = 240.0  # a longer recording is sampled evenly
_PIECE_S = 4.0
_COVARIANCE_S = 1.0


class FixedModel:
    """Sources or beamformers, an order and a δ that are learnt once, from all conditions together, and then held.

    Nothing depends on which stretch came first.
    """

    def __init__(
        self, settings: ConnectivitySettings, signal: SignalInfo, stretches: Sequence[FloatArray], good: BoolArray
    ) -> None:
        """`stretches` are clean, each of shape (n_samples, n_channels). Only the `good` channels are used."""
        self.layout = layout = PublishedLinks(settings, signal, signal.sfreq)
        if len(layout.node_names) > MAX_CPU_NODES:
            raise RtbciError(f"A test of links takes {MAX_CPU_NODES} nodes. Set connectivity.components lower.")
        pieces = _evenly_sampled(stretches, signal.sfreq)
        self._positions = signal.positions
        self._beams: FloatArray | None = None
        self._good = good
        if layout.leads:
            covariances = beam_covariances(_of_one_length(pieces, signal.sfreq), signal.sfreq, settings.focus_hz)
            dipoles = strongest_dipoles(layout.leads, covariances, good, layout.leads.typical)
            beams = beams_for(layout.leads, dipoles, covariances[1], good)
            self._beams = beams.weights
            self._good = beams.is_seen
            pieces = [piece @ beams.weights.T for piece in pieces]
        if self._good.sum() < 2:
            kind = "regions lie under good electrodes" if layout.leads else "channels are good"
            raise RtbciError(f"Fewer than two {kind}, so there are no links. Check the cap.")

        # The recipes that find their sources in each window have no fixed ones.
        memory_s = max(sum(map(len, pieces)) / signal.sfreq, settings.window_s) + 1 / signal.sfreq
        settings = settings.model_copy(update={"recipe": "rtbci", "memory_s": memory_s})
        self._models = HopModels(settings, len(self._good), layout.bands, CPU, layout.chosen_links)
        self._models.sources.fit(pieces, self._good)

    @property
    def order(self) -> int:
        return self._models.order

    @property
    def is_there(self) -> BoolArray:
        """Which of the layout's nodes the model holds."""
        return np.isin(np.arange(len(self.layout.node_names)), self._models.sources.nodes)

    @property
    def weights(self) -> FloatArray:
        """From the channels to the nodes that are there, shape (n_there, n_channels)."""
        unmixing = self._models.sources.unmixing
        return unmixing if self._beams is None else unmixing @ self._beams

    @property
    def places(self) -> FloatArray:
        """Of all nodes as seen from above, shape (n_nodes, 2). NaN where unknown."""
        layout = self.layout
        if layout.links.region_places is not None:
            return layout.links.region_places
        if self._positions is None or layout.has_components:
            return np.full((len(layout.node_names), 2), np.nan)
        return on_disc(self._positions)

    def choose_delta(self, windows: Sequence[Window]) -> None:
        """Hold δ where these valid windows best predict their own last samples, unless it was given."""
        self._models.choose_deltas([(self._inputs(window), window.clean) for window in windows])

    def blocks(self, window: Window) -> Blocks:
        """The row of each measure. A channel that is bad in this window has no links in it."""
        good = self._good if self._beams is not None else self._good & (window.states == ChannelState.OK)
        rows = self._models.rows(self._models.begin(self._inputs(window), window.clean, good, window.n_new))
        times = np.array([window.time])
        return {name: self.layout.streams[name].block(times, row, window.valid) for name, row in rows.items()}

    def _inputs(self, window: Window) -> FloatArray:
        samples = window.samples.astype(np.float64, copy=False)
        return samples if self._beams is None else samples @ self._beams.T


def _evenly_sampled(stretches: Sequence[FloatArray], sfreq: float) -> list[FloatArray]:
    longest = round(_PIECE_S * sfreq)
    pieces = [piece for stretch in stretches for piece in np.array_split(stretch, -(-len(stretch) // longest))]
    n_kept = int(np.ceil(len(pieces) * min(1.0, _LEARNT_S * sfreq / sum(map(len, pieces)))))
    return [pieces[round(at)].astype(np.float64) for at in np.linspace(0, len(pieces) - 1, n_kept)]


def _of_one_length(pieces: Sequence[FloatArray], sfreq: float) -> FloatArray:
    length = min(round(_COVARIANCE_S * sfreq), max(map(len, pieces)))
    return np.array([piece[at : at + length] for piece in pieces for at in range(0, len(piece) - length + 1, length)])
