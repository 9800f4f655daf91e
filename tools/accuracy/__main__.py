"""Prints the tables of docs/evidence/connectivity.md: python -m tools.accuracy [SECTION...]"""

import sys

from rtbci.arrays import one_blas_thread
from tools.accuracy import agreement, head, real, recovery

SECTIONS = {
    "unconnected": head.unconnected,
    "planted": head.planted,
    "sources": head.planted_in_sources,
    "wrong-head": head.wrong_head,
    "harder": head.harder,
    "ranking": head.ranking,
    "neighbours": head.neighbours,
    "conditions": head.whole_conditions,
    "measures": agreement.measures,
    "recovery": recovery.by_size,
    "hard": recovery.hard_cases,
    "significance": recovery.significance,
    "real": real.sources,
    "quality": real.quality,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        raise SystemExit(f"No such section: {', '.join(unknown)}. Choose from: {', '.join(SECTIONS)}.")
    with one_blas_thread():
        for name in sys.argv[1:] or SECTIONS:
            SECTIONS[name]()
