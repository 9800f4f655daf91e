"""What LSL sees, and which of it is meant."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rtbci.errors import RtbciError, suggest
from rtbci.io import lsl
from rtbci.signal.labels import kind_of

_SETTLING_S = 1.0  # until then, a second stream of the same name may not have answered
_STRING_FORMAT = 3


@dataclass(frozen=True)
class Seen:
    name: str
    type: str
    n_channels: int
    sfreq: float
    is_text: bool = False
    host: str = ""
    source_id: str = ""
    uid: str = ""
    info: Any = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return (
            f"{self.name!r} ({self.type or 'no type'}, {self.n_channels} channels, {self.sfreq:g} Hz, on {self.host}, "
            f"source_id {self.source_id!r})"
        )


class Discovery:
    """Keeps looking in the background. Names are compared here and never put into a query, so any name is safe."""

    def __init__(self) -> None:
        self._resolver = lsl.load().ContinuousResolver(forget_after=2.0)
        self._started = time.monotonic()

    @property
    def has_settled(self) -> bool:
        return time.monotonic() - self._started >= _SETTLING_S

    def settle(self) -> "Discovery":
        time.sleep(max(0.0, self._started + _SETTLING_S - time.monotonic()))
        return self

    def streams(self) -> list[Seen]:
        found = []
        for info in self._resolver.results():
            shape = info.channel_count(), info.nominal_srate(), info.channel_format() == _STRING_FORMAT
            found.append(Seen(info.name(), info.type(), *shape, info.hostname(), info.source_id(), info.uid(), info))
        return sorted(found, key=lambda seen: (seen.name, seen.type))


def choose_eeg(streams: Sequence[Seen], wanted: str | None) -> Seen | None:
    """The stream with this name or source_id, or without one the only EEG stream. None if there is none yet."""
    named = [s for s in streams if not s.is_text and (wanted is None or wanted in (s.name, s.source_id))]
    eeg = [s for s in named if s.type.strip().lower() in ("eeg", "exg")]
    # A headset's motion sensors may come up first, under the same name.
    untyped = [s for s in named if wanted == s.source_id or (wanted and kind_of("", s.type) == "eeg")]
    matches = eeg or untyped
    if len(matches) > 1:
        raise RtbciError(
            f"{len(matches)} streams match, and one may be another person's: {'; '.join(map(str, matches))}. "
            "Give --stream the name or source_id of just one."
        )
    return matches[0] if matches else None


def waiting_text(streams: Sequence[Seen], wanted: str | None) -> str:
    target = "a stream of type EEG" if wanted is None else f"the EEG stream {wanted!r}"
    if not streams:
        return f"Waiting for {target}. LSL sees none: start the sender, or pass --network if it is on another machine."
    seen = ", ".join(f"{s.name!r} ({s.type})" for s in streams[:12])
    hint = suggest(wanted, [s.name for s in streams if s.name != wanted]) if wanted else ""
    return f"Waiting for {target}. LSL sees {seen}.{hint} Start the sender, or name one with --stream."
