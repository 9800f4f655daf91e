"""Whether a run is in a state in which anything may be selected."""

from dataclasses import dataclass

CONTROLS = ("rtbci:start", "rtbci:pause", "finished")


@dataclass
class Gate:
    """If another program flashes, it is open from the first sample. The end closes it for good."""

    is_dark: bool = False
    _last: str = "rtbci:start"

    def hear(self, text: str) -> None:
        if text in CONTROLS and self._last != "finished":
            self._last = text

    @property
    def is_open(self) -> bool:
        return self._last == "rtbci:start" and not self.is_dark
