"""Whether a run is in a state in which anything may be selected."""

from dataclasses import dataclass

from rtbci.signal.cues import FINISHED, PAUSE, START, is_running_after

CONTROLS = (START, PAUSE, FINISHED)


@dataclass
class Gate:
    """Whether the SSVEP and P300 detectors may select now.

    If another program flashes, it is open from the first sample. The run's end closes it for good.
    """

    is_dark: bool = False  # True while rtbci's own screen shows no stimulus
    _is_running: bool = True
    _has_finished: bool = False

    def hear(self, text: str) -> None:
        """Follow one of the run's events."""
        self._is_running = is_running_after(text, self._is_running)
        self._has_finished |= text == FINISHED

    @property
    def is_open(self) -> bool:
        """Whether the run is going on, and the stimuli are shown."""
        return self._is_running and not self._has_finished and not self.is_dark
