"""`rtbci streams`"""

from rtbci.cli.options import Network
from rtbci.text import printable


def command(network: Network = False) -> None:
    """List the streams that LSL sees."""
    from rtbci.cli.display import console, say, table
    from rtbci.io import lsl
    from rtbci.io.discovery import Discovery

    lsl.load(network)
    streams = Discovery().settle().streams()
    if not streams:
        say(f"LSL sees no stream (discovery: {lsl.scope()}). Start a sender, such as `rtbci replay FILE`.")
        return
    rows = table("name", "type", "host", "source_id", "channels", "rate", text_columns=4)
    for seen in streams:
        rate = f"{seen.sfreq:g} Hz" if seen.sfreq else "irregular"
        rows.add_row(*map(printable, (seen.name, seen.type, seen.host, seen.source_id)), str(seen.n_channels), rate)
    console.print(rows)
