"""The measures' names, and what kind each is."""

from collections.abc import Iterable
from typing import Literal

Measure = Literal[
    "pdc", "gpdc", "dtf", "ffdtf", "ddtf", "coh", "pcoh", "power", "inflow", "outflow", "significance",
    "trgc", "psi", "imcoh", "wpli", "plv",
]  # fmt: skip

PAIRWISE = ("trgc", "psi", "imcoh", "wpli", "plv")  # these need no MVAR model
SIGNED = ("trgc", "psi", "imcoh")
UNDIRECTED = ("coh", "pcoh", "wpli", "plv")
TELL_DIRECTION = ("trgc", "psi")  # a test of these says which end leads, so only they are drawn as arrows
PER_NODE = ("power", "inflow", "outflow")
_MADE_FROM = {"inflow": "pdc", "outflow": "pdc", "significance": "trgc"}


def base_measures(names: Iterable[str]) -> list[str]:
    """What has to be computed for these measures, of which some are made from others."""
    return list(dict.fromkeys(_MADE_FROM.get(name, name) for name in names))
