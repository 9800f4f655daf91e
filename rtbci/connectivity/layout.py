"""The nodes, bands and streams that the settings give for a signal."""

from rtbci.connectivity.limits import check_limits
from rtbci.connectivity.measures.names import PER_NODE
from rtbci.connectivity.regions.head import find_leads
from rtbci.connectivity.regions.leads import Leads, drawn_at
from rtbci.connectivity.regions.resolution import resolution_notices
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.errors import RtbciError
from rtbci.signal.bands import Bands
from rtbci.signal.channels.links import LinkLayout, choose_links, link_stream, node_stream
from rtbci.signal.stage import SignalInfo
from rtbci.signal.streams import Stream


class PublishedLinks:
    """What is published, whichever model computes it."""

    def __init__(self, settings: ConnectivitySettings, signal: SignalInfo, sfreq: float) -> None:
        """`sfreq` is the rate of the windows."""
        self.bands = Bands(settings.bands, sfreq, settings.nfft)
        self.notices = list(self.bands.notices)
        self.leads: Leads | None = None
        inputs = signal.ch_names
        if settings.space == "regions":
            self.leads = find_leads(settings.region_names, settings, signal)
            inputs = self.leads.names
            if twice := [name for name in inputs if inputs.count(name) > 1]:
                raise RtbciError(f"connectivity.regions holds {twice[0]} twice. Name it once.")
            self.notices += resolution_notices(self.leads, signal.positions)
        check_limits(settings, len(inputs), sfreq)

        self.n_inputs = len(inputs)  # the signals that the models get: channels or regions
        self.has_components = settings.components != "all"
        self.node_names = inputs if settings.components == "all" else [f"S{i + 1}" for i in range(settings.components)]
        self.chosen_links = choose_links(settings.publish, self.bands.names, self.node_names)
        self.streams: dict[str, Stream] = {name: self._stream(name) for name in settings.measures}
        strengths = [name for name in self.streams if name not in (*PER_NODE, "significance")]
        places = drawn_at(self.leads) if self.leads else None
        self.links = LinkLayout(strengths, self.bands.names, self.node_names, self.chosen_links, places)

    def _stream(self, name: str) -> Stream:
        if name not in PER_NODE:
            return link_stream(name, self.bands.names, self.node_names, self.chosen_links)
        return node_stream(name, self.bands.names, self.node_names, "microvolts^2/Hz" if name == "power" else "none")
