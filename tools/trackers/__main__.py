"""python -m tools.trackers [SECTION...]"""

import argparse

from rtbci.arrays import one_blas_thread
from tools.trackers import imagery, polynomials, reaction, speed

SECTIONS = {
    "jump": polynomials.jump,
    "chirp": polynomials.chirp,
    "update": imagery.update_coefficient,
    "tuning": imagery.tuning,
    "alpha": imagery.alpha_frequency,
    "switch": reaction.switch,
    "erd": reaction.erd,
    "links": reaction.links,
    "speed": speed.speed,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m tools.trackers", description="Print the tables of docs/evidence/trackers.md."
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default: all")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}. Choose from: {', '.join(SECTIONS)}.")
    with one_blas_thread():
        for name in names:
            print(f"\n## {name}\n")
            try:
                header, *rows = SECTIONS[name]()
            except imagery.NoRecordings as reason:
                print(f"Skipped: {reason}")
                continue
            for row in header, ["---"] * len(header), *rows:
                print(f"| {' | '.join(row)} |", flush=True)


main()
