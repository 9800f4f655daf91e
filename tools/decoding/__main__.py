"""Print the tables of docs/decoding.md: `python -m tools.decoding [STUDY...]`. All take about half an hour."""

import argparse

from rtbci.arrays import one_blas_thread
from tools.decoding import papers, studies

STUDIES = {
    "presets": studies.presets,
    "hemispheres": studies.hemispheres,
    "commands": studies.commands,
    "adaptation": studies.adaptation,
    "variants": papers.kalman_variants,
    "feet": studies.feet,
    "four-classes": studies.four_classes,
    "shuffled": studies.shuffled,
}

parser = argparse.ArgumentParser(prog="python -m tools.decoding", description=__doc__)
parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of: {', '.join(STUDIES)}")
parser.add_argument("--subjects", type=int, nargs="+", default=list(range(1, 13)))
arguments = parser.parse_args()
if unknown := set(arguments.studies) - set(STUDIES):
    parser.error(f"there is no study {min(unknown)!r}; choose from {', '.join(STUDIES)}")
with one_blas_thread():
    for name in arguments.studies or STUDIES:
        STUDIES[name](arguments.subjects)
