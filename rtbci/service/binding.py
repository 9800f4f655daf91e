"""Telling a sender that has restarted from another sender of the same name, which may be on another person."""

from collections.abc import Sequence

from rtbci.io.discovery import Seen

_CLOCK_TOLERANCE_S = 0.25  # stamps may run a little ahead of the sender's clock


def is_restart(old: Seen, new: Seen, old_heard_at: float) -> bool:
    """Whether `new` is the source of `old`, started again. `old_heard_at` is on the clock of the old one's host.

    Many programs give every amplifier the same source_id. So it must also be on the same host, and it must not have
    existed while the old one was still sending.
    """
    has_same_identity = bool(old.source_id) and (old.source_id, old.host) == (new.source_id, new.host)
    return has_same_identity and new.created_at > old_heard_at - _CLOCK_TOLERANCE_S


def nearest_first(streams: Sequence[Seen], eeg: Seen) -> list[Seen]:
    """The streams by how likely they are to come from the sender of `eeg`, which makes all of its outlets at once."""
    return sorted(streams, key=lambda seen: (seen.host != eeg.host, abs(seen.created_at - eeg.created_at)))
