"""What the studies share."""

import os
from pathlib import Path
from statistics import median


def data_folder():
    folder = Path(os.environ.get("RTBCI_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        raise SystemExit("This needs the real recordings: set RTBCI_DATA to their folder.")
    return folder


def print_table(title, header, rows):
    """As Markdown, row by row as they are computed."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def spread(values, digits=1):
    """The middle, and the range."""
    return f"{median(values):.{digits}f} ({min(values):.{digits}f} to {max(values):.{digits}f})"
