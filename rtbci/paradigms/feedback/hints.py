"""Telling the participant gently why there is no reward."""

from collections.abc import Sequence

from rtbci.paradigms.feedback.settings import Inhibit

_MEMORY_S = 0.6  # the time constant of each inhibit's share of time above its limit
_MOSTLY = 0.55  # the share from which its hint is shown


class Hints:
    """Chooses the hint of an inhibit that stays high. A brief twitch gets none.

    It also looks at invalid values, since a hard clench is flagged as an artifact.
    """

    def __init__(self, inhibits: Sequence[Inhibit]) -> None:
        self._inhibits = inhibits
        self._shares = [0.0] * len(inhibits)

    def update(self, scores: Sequence[float], step_s: float) -> None:
        """Take in each inhibit's newest score, in SDs of its baseline."""
        for i, (score, inhibit) in enumerate(zip(scores, self._inhibits, strict=True)):
            self._shares[i] += min(1.0, step_s / _MEMORY_S) * ((score > inhibit.above) - self._shares[i])

    @property
    def words(self) -> str:
        """The hint of the first inhibit that has been high for most of the last moments, or "" if none has."""
        lasting = (one.say for one, share in zip(self._inhibits, self._shares, strict=True) if share > _MOSTLY)
        return next(filter(None, lasting), "")
