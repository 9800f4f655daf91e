"""Finding LSL streams, and choosing the EEG and the markers among them."""

import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rtbci.errors import RtbciError, suggest
from rtbci.io import lsl
from rtbci.signal.channels.columns import UNICORN, UNICORN_SFREQ
from rtbci.signal.channels.labels import is_marker_type, kind_of

_SETTLING_S = 1.0  # until then, a second stream of the same name may not have answered
_MARKER_WORDS = r"devicetrigger|stetrigger(?:in)?|markers?|annotations|events|triggers?|din\d*"
_OUTPUT_ENDINGS = ("-markers", "-events", "-scene", "-validity", "-commands", "-triggers")
_STRING_FORMAT = 3  # pylsl's cf_string
# On a network, the search goes on without a break for a while, and then in short waves.
_EAGER_S = 10.0
_WAVE_S = 0.25
_WAVE_EVERY_S = 2.5


@dataclass(frozen=True)
class Seen:
    """A stream that was found, as its sender announces it."""

    name: str
    type: str
    n_channels: int
    sfreq: float
    is_text: bool = False
    host: str = ""
    source_id: str = ""
    uid: str = ""
    info: Any = field(default=None, repr=False, compare=False)
    created_at: float = 0.0  # on its host's clock

    def __str__(self) -> str:
        return (
            f"{self.name!r} ({self.type or 'no type'}, {self.n_channels} channels, {self.sfreq:g} Hz, on {self.host}, "
            f"source_id {self.source_id!r})"
        )


class Discovery:
    """Searches for LSL streams in the background.

    Names are compared here and never put into a query, so any name is safe.
    """

    def __init__(self) -> None:
        self._resolver = self._new_resolver()
        self._started = time.monotonic()
        self._wave_at = self._started
        self._found: list[Seen] = []

    @property
    def has_settled(self) -> bool:
        """Whether the search has run long enough for every stream to answer."""
        return time.monotonic() - self._started >= _SETTLING_S

    def settle(self) -> "Discovery":
        """Wait until `has_settled`."""
        time.sleep(max(0.0, self._started + _SETTLING_S - time.monotonic()))
        return self

    def streams(self) -> list[Seen]:
        """The streams found at present, sorted by name and type."""
        now = time.monotonic()
        if self._resolver is None:
            if now - self._wave_at >= _WAVE_EVERY_S:
                self._resolver = self._new_resolver()
                self._wave_at = now
            return self._found
        is_backing_off = now - self._started > _EAGER_S and not lsl.is_private()
        if not is_backing_off or now - self._wave_at >= _WAVE_S:
            self._found = sorted(map(seen_as, self._resolver.results()), key=lambda seen: (seen.name, seen.type))
            if is_backing_off:
                self._resolver = None
        return self._found

    @staticmethod
    def _new_resolver() -> Any:
        return lsl.load().ContinuousResolver(forget_after=2.0)


def seen_as(info: Any) -> Seen:
    """The stream that pylsl's `info` describes."""
    return Seen(
        name=info.name(),
        type=info.type(),
        n_channels=info.channel_count(),
        sfreq=info.nominal_srate(),
        is_text=info.channel_format() == _STRING_FORMAT,
        host=info.hostname(),
        source_id=info.source_id(),
        uid=info.uid(),
        info=info,
        created_at=info.created_at(),
    )


def matching_eeg(streams: Sequence[Seen], wanted: str | None) -> list[Seen]:
    """The streams with this name or source_id that may hold EEG, or without one all that do."""
    named = [s for s in streams if not s.is_text and (wanted is None or wanted in (s.name, s.source_id))]
    eeg = [s for s in named if s.type.strip().lower() in ("eeg", "exg")]
    # A headset's motion sensors may come up first, under the same name.
    untyped = [s for s in named if wanted == s.source_id or (wanted and kind_of("", s.type) == "eeg")]
    unicorns = [s for s in named if (s.type.lower(), s.n_channels, s.sfreq) == ("data", len(UNICORN), UNICORN_SFREQ)]
    return eeg or untyped or unicorns


def choose_eeg(streams: Sequence[Seen], wanted: str | None) -> Seen | None:
    """The stream with this name or source_id, or without one the only EEG stream. None if there is none yet."""
    matches = matching_eeg(streams, wanted)
    if len(matches) > 1:
        raise RtbciError(
            f"{len(matches)} streams match, and one may be another person's: {'; '.join(map(str, matches))}. "
            "Give --stream the name or source_id of just one."
        )
    return matches[0] if matches else None


def choose_markers(streams: Sequence[Seen], wanted: str) -> Seen | None:
    """The marker stream with this name or source_id, or None."""
    exact = [s for s in streams if s.name == wanted]
    similar = [s for s in streams if s.name.lower() == wanted.lower() or s.source_id == wanted]
    # A headset can give one name, or one source_id, to all of its streams.
    matches = [s for s in exact or similar if holds_markers(s)] or [s for s in exact if s.type.lower() != "eeg"]
    return matches[0] if matches else None


def belongs_to(seen: Seen, eeg_name: str, words: str = _MARKER_WORDS) -> bool:
    """Whether the stream's name is the EEG's with one of these `words` added, as in `amp-markers`."""
    found = re.finditer(rf"[-_ .]?(?i:{words})", seen.name)
    return any(seen.name[: word.start()] + seen.name[word.end() :] == eeg_name for word in found)


def markers_of(streams: Sequence[Seen], eeg_name: str) -> list[Seen]:
    """The marker streams of the amplifier whose EEG has this name."""
    return [s for s in streams if belongs_to(s, eeg_name) or (s.name == eeg_name and is_marker_type(s.type))]


def other_markers(streams: Sequence[Seen]) -> list[Seen]:
    """The marker streams that are neither an amplifier's own nor an output of rtbci."""
    own = {one.uid for eeg in streams if not holds_markers(eeg) for one in markers_of(streams, eeg.name)}
    return [s for s in streams if holds_markers(s) and s.uid not in own and not _is_output(s)]


def _is_output(seen: Seen) -> bool:
    return seen.source_id == seen.name and "-" in seen.name and seen.name.endswith((*_OUTPUT_ENDINGS, f"-{seen.type}"))


def holds_markers(seen: Seen) -> bool:
    """Whether the stream holds text, has a marker type, or has no rate and is not of impedances."""
    return seen.is_text or is_marker_type(seen.type) or not (seen.sfreq or "impedance" in seen.type.lower())


def waiting_text(streams: Sequence[Seen], wanted: str | None) -> str:
    """A message that says which stream is awaited, which ones LSL sees, and what to do."""
    target = "a stream of type EEG" if wanted is None else f"the EEG stream {wanted!r}"
    if not streams:
        return f"Waiting for {target}. LSL sees none: start the sender, or pass --network if it is on another machine."
    seen = ", ".join(f"{s.name!r} ({s.type})" for s in streams[:12])
    hint = suggest(wanted, [s.name for s in streams if s.name != wanted]) if wanted else ""
    return f"Waiting for {target}. LSL sees {seen}.{hint} Start the sender, or name one with --stream."
