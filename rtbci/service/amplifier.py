"""What an amplifier says of itself beside the EEG: its battery, and the electrodes' impedances."""

from collections.abc import Sequence
from contextlib import suppress

from rtbci.io.description import channel_nodes, described_channels, number_of
from rtbci.io.discovery import Seen, belongs_to
from rtbci.io.inlet import EegInlet, Inlet, SenderGone
from rtbci.signal.channels.labels import standard_name


class Amplifier:
    """The amplifier's battery level in per cent, and the electrodes' impedances in kΩ.

    Impedances come from the EEG's description, or from a stream named after it, such as NAME-impedance.
    """

    def __init__(self, inlet: EegInlet, names: Sequence[str]) -> None:
        self._name = inlet.seen.name
        labels = inlet.layout.labels
        self._names = dict(zip(map(standard_name, labels), names, strict=True))  # the sender's, to the run's
        nodes = zip(names, channel_nodes(inlet.info), strict=True)
        self.kohm = {name: kohm for name, node in nodes if (kohm := number_of(node, "impedance"))}
        self._battery_column = next((k for k, name in enumerate(names) if "battery" in name.lower()), None)
        self.battery: float | None = None
        self._inlet: Inlet | None = None

    def note_eeg(self, inlet: EegInlet) -> None:
        """Read the battery channel, if there is one, from the chunk that `inlet` has just given."""
        if self._battery_column is None:
            return
        level = float(inlet.received[0][-1, self._battery_column])
        if 0 < level <= 100:
            self.battery = level

    def pull(self, streams: Sequence[Seen]) -> None:
        """Update `kohm` from the impedance stream. Connecting can take a second, so no lane may call this."""
        if not self._inlet:
            own = [seen for seen in streams if belongs_to(seen, self._name, "impedances?") and not seen.is_text]
            if own:
                with suppress(SenderGone):
                    inlet = Inlet(own[0])
                    inlet.open()
                    self._inlet = inlet
        try:
            rows = list(self._inlet.pull_rows()) if self._inlet else []
        except SenderGone:
            rows = []
            self._inlet = None
        if self._inlet and rows:
            self.kohm = self.kohm | {
                self._names[name]: float(value) / (1e3 if channel.unit.lower() in ("ohm", "ohms") else 1)
                for channel, value in zip(described_channels(self._inlet.info), rows[-1], strict=True)
                if (name := standard_name(channel.label)) in self._names and 0 < value < float("inf")
            }

    def close(self) -> None:
        self._inlet = None
