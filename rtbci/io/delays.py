"""How late output was, and whose doing that was. The status, the recording and the reports all take it from here."""

from collections.abc import Iterable
from dataclasses import dataclass

from rtbci.signal.streams import Stream

SENDER = "the sender"
THIS_PC = "this PC"
DELAYS = Stream.labelled("delay_shares", ["sender", "this_pc"], "seconds")  # about one row a second


@dataclass(frozen=True)
class LatencyParts:
    """The longest latency of a few seconds, in two parts."""

    sender_s: float  # from a sample's stamp until it had arrived
    pc_s: float  # from then until its output was sent or withheld

    def causes(self, deadline_s: float) -> list[str]:
        """Who is to blame if output is late: the one with the larger part, and any whose part alone is too long."""
        parts = {SENDER: self.sender_s, THIS_PC: self.pc_s}
        return [cause for cause, seconds in parts.items() if seconds > deadline_s or seconds == max(parts.values())]


def late_output(delays: Iterable[LatencyParts], deadline_s: float) -> list[str]:
    """A sentence for each cause of late output in a run."""
    delays = list(delays)
    late = [delay for delay in delays if delay.sender_s + delay.pc_s > deadline_s]
    sentences = []
    for cause in (SENDER, THIS_PC):
        parts_s = [one.sender_s if cause == SENDER else one.pc_s for one in late if cause in one.causes(deadline_s)]
        if parts_s:
            share = max(1, round(100 * len(parts_s) / len(delays)))
            sentences.append(
                f"In {share} % of the run, output was late because of {cause}, which took up to "
                f"{1e3 * max(parts_s):.0f} ms."
            )
    return sentences
