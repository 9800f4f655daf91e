"""What the sequencer knows of the participant's screen: whether it is there, how it runs, and whether it may flash."""

from collections.abc import Iterator

from rtbci.errors import Problem
from rtbci.paradigms.paradigm import Now, Paradigm
from rtbci.signal.events import FramesDrawn

CONFIRMED = "safety:the operator confirmed that the person has no photosensitive epilepsy"
# A flashing trial is void if its dropped frames exceed both this share of its time and these seconds.
_MAX_LOST_SHARE = 0.2
_HARMLESS_LOSS_S = 0.5


class Screen:
    """What is known of the participant's screen: whether it is there, its rate, and the frames that it dropped."""

    def __init__(self, paradigm: Paradigm, now: Now, is_live: bool) -> None:
        self._paradigm = paradigm
        self._now = now
        self._is_live = is_live
        self.is_followed = False  # by another program, which may be the screen
        self.refresh_hz = 0.0  # while no page is in view
        self.has_gone = False  # there was a page in view, and now there is none
        self.n_dropped = 0  # frames, in the whole run
        self.lost_s = 0.0  # in this part
        self._refusal = ""

    def hear(self, report: FramesDrawn) -> Iterator[str]:
        """Take in a page's report, and yield what has changed as texts for the stream `frames`."""
        self.has_gone = not report.refresh_hz and (self.has_gone or bool(self.refresh_hz))
        if abs(report.refresh_hz - self.refresh_hz) > 0.02 * report.refresh_hz:
            self.refresh_hz = report.refresh_hz
            self._refusal = self._paradigm.cannot_flash(report.refresh_hz) if report.refresh_hz else ""
            yield f"refresh:{report.refresh_hz:.1f}" if report.refresh_hz else "gone"
        if report.n_dropped and report.refresh_hz:
            self.n_dropped += report.n_dropped
            self.lost_s += report.n_dropped / report.refresh_hz
            yield f"dropped:{report.n_dropped}"

    @property
    def has_spoilt_trial(self) -> bool:
        """Whether so many frames were dropped that the present flashing trial is void."""
        return self._paradigm.flashes and self.lost_s > max(_HARMLESS_LOSS_S, _MAX_LOST_SHARE * self._now.elapsed_s)

    @property
    def waits_for(self) -> str:
        """Why no trial can be shown now. Empty if one can."""
        is_needed = self._paradigm.needs_screen and self._is_live and not self.is_followed
        is_needed |= self._paradigm.flashes and self._now.is_flash_allowed
        if self.has_gone or (is_needed and not self.refresh_hz):
            return "No participant's screen is in view. Open /participant, and keep it in front."
        if self._paradigm.flashes and not self._now.is_flash_allowed:
            return "Nothing flashes until the operator confirms that the person has no photosensitive epilepsy."
        return self._refusal if self._paradigm.flashes else ""

    def problems(self) -> list[Problem]:
        """The warning about the screen, once the run has started or the refresh rate is refused."""
        is_relevant = self._now.phase in ("running", "paused") or self._refusal
        return [Problem(self.waits_for)] if self.waits_for and is_relevant else []
