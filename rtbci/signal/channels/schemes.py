"""Recognises the naming scheme of a cap: 10-05, EGI, BioSemi or ANT.

One name proves nothing: BioSemi has a C3 on the forehead.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from rtbci.signal.channels.labels import is_electrode

_SERIES = re.compile(r"([A-IM-PT])(\d{1,3})")
# Where a row's letter has fewer numbers than 1 to 10 in the 10-05 system, or in clinics' additions to it.
_HIGHEST = {"A": 2, "B": 0, "C": 6, "D": 0, "E": 2, "G": 0, "H": 0, "I": 2, "M": 2, "N": 2}
_ANT = re.compile(r"\d{1,2}(Z|[LR][A-F]?)|(Z|LL?|RR?|[LR][A-F])\d{1,2}")
_HIGHEST_IN_A_ROW = 12  # F11 and F12 lie below the 10-05 system's rim
_MIN_CLINICAL_CAP = 6  # electrodes, as in a sleep montage
_OTHER_ELECTRODES = ("cb", "sp", "ref")  # cerebellar, sphenoidal and reference
_UNNAMED = ("ch", "chan", "channel", "eeg", "electrode")
VERTEX_NAMES = ("vref", "vertex reference", "cz")

# The electrodes of each HydroCel net that stand for the 10-20 places.
_TEN_TWENTY = ("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "C4", "T8", "P7", "P3", "Pz", "P4", "P8")
_TEN_TWENTY_BACK = ("O1", "Oz", "O2", "Cz")
_HYDROCEL = {
    32: ("GSN-HydroCel-32", (1, 2, 11, 3, 17, 4, 12, 13, 5, 6, 14, 15, 7, 19, 8, 16, 9, 20, 10)),
    64: ("GSN-HydroCel-65_1.0", (10, 5, 18, 12, 6, 60, 58, 24, 20, 50, 52, 30, 28, 34, 42, 44, 35, 37, 39)),
    128: ("GSN-HydroCel-129", (22, 9, 33, 24, 11, 124, 122, 45, 36, 104, 108, 58, 52, 62, 92, 96, 70, 75, 83)),
    256: ("GSN-HydroCel-257", (37, 18, 47, 36, 21, 224, 2, 69, 59, 183, 202, 96, 87, 101, 153, 170, 116, 126, 150)),
}
_BIOSEMI = {"D": "biosemi128", "E": "biosemi160", "H": "biosemi256"}  # by the last bank


@dataclass(frozen=True)
class Scheme:
    """What a set of channel names says about the cap."""

    montage: str = ""  # MNE's name for it; empty for 10-05 names and for a cap that is not known
    doubt: str = ""  # why the names do not settle the cap
    places: dict[str, str] = field(default_factory=dict)  # the 10-05 place of each name that has one


def recognise(names: Sequence[str]) -> Scheme:
    """The scheme of `names`, which are in standard spelling."""
    spare = spare_inputs(names)
    names = [name for name in names if name not in spare]
    matches = [_SERIES.fullmatch(name.upper()) for name in names]
    series = [(match[1], int(match[2])) for match in matches if match]
    # Numbers that the 10-05 system lacks.
    foreign = [letter for letter, number in series if not 1 <= number <= _HIGHEST.get(letter, 10)]
    # Names such as Fp1 and Cz belong to no numbered series, so they can only be places.
    sure = {name: name for name in names if is_electrode(name) and not _SERIES.fullmatch(name.upper())}
    is_one_bank = not sure and {letter for letter, _ in series} == {"A"}  # and no pair of ears
    if not is_one_bank and (len(foreign) < 2 or len(foreign) <= len(sure)):
        if sum(bool(_ANT.fullmatch(name.upper())) for name in names) > max(8, len(names) / 2):
            return Scheme(doubt="The names are those of an equidistant ANT cap, whose .elc file rtbci does not hold.")
        return Scheme(places={name: name for name in names if is_electrode(name)})
    if set(foreign) == {"E"}:
        return _hydrocel({number for letter, number in series if letter == "E"}, names, sure)
    return _biosemi([(letter, number) for letter, number in series if letter <= "H"], sure)


def spare_inputs(names: Sequence[str]) -> set[str]:
    """The numbered inputs that a headbox has beside a 10-20 cap, such as C33 to C64, or LAT1."""
    electrodes = [name for name in names if is_electrode(name)]
    n_in_no_bank = sum(not re.fullmatch(r"[A-H]\d+", name.upper()) for name in electrodes)
    if len(electrodes) < _MIN_CLINICAL_CAP or n_in_no_bank < 2:
        return set()
    families: dict[str, dict[str, int]] = {}
    for name in names:
        parts = re.fullmatch(r"([a-z]+)[ _]?(\d+)", name.lower())
        if parts and not is_electrode(name):
            families.setdefault(parts[1], {})[name] = int(parts[2])
    spare: set[str] = set()
    for stem, numbers in families.items():
        # A net's own numbers begin low, also where some of its electrodes have been given 10-20 names.
        may_be_on_the_head = len(stem) == 1 or is_electrode(f"{stem}1") or stem in _OTHER_ELECTRODES
        if stem not in _UNNAMED and (not may_be_on_the_head or min(numbers.values()) > _HIGHEST_IN_A_ROW):
            spare.update(numbers)
    return spare


def reference_of(names: Sequence[str]) -> str | None:
    """The electrode against which the cap measures, if its name tells. It is sent with the others, as zeros."""
    size = re.fullmatch(r"GSN-HydroCel-(\d+).*", recognise(names).montage)
    known = (*VERTEX_NAMES, f"e{int(size[1]) // 2 * 2 + 1}") if size else (*VERTEX_NAMES[:2], "ref", "reference")
    return next((name for name in names if name.lower() in known), None)


def places_on(montage: str) -> dict[str, str]:
    """The 10-05 places of the electrodes of one of MNE's HydroCel montages; none for any other."""
    size = re.fullmatch(r"GSN-HydroCel-(\d+).*", montage)
    if not size:
        return {}
    numbers = _HYDROCEL[int(size[1]) // 2 * 2][1]
    return dict(zip([*(f"E{number}" for number in numbers), "Cz"], _TEN_TWENTY + _TEN_TWENTY_BACK, strict=True))


def _hydrocel(numbers: set[int], names: Sequence[str], sure: dict[str, str]) -> Scheme:
    """The EGI HydroCel net whose electrodes have these `numbers`, or a doubt."""
    has_vertex = any(name.lower() in VERTEX_NAMES for name in names)
    for size, (montage, _) in _HYDROCEL.items():
        if size >= 128:  # face and neck electrodes are often dropped
            fits = 0.85 * size < max(numbers) <= size + 1 and len(numbers) >= 0.7 * size
        else:
            is_whole = numbers - {size + 1} == set(range(1, size + 1))
            fits = is_whole and (size == 64 or has_vertex or size + 1 in numbers)
        if fits and min(numbers) > 0:
            return Scheme(montage, places=places_on(montage))
    doubt = (
        f"The names E{min(numbers)} to E{max(numbers)} are ambiguous: they fit several EGI nets "
        f"({', '.join(montage for montage, _ in _HYDROCEL.values())}), or none."
    )
    return Scheme(doubt=doubt, places=sure)


def _biosemi(series: list[tuple[str, int]], sure: dict[str, str]) -> Scheme:
    """The BioSemi cap whose electrodes are these (bank, number) pairs, or a doubt."""
    banks = {letter for letter, _ in series}
    if not banks or "A" not in banks or any(not 1 <= number <= 32 for _, number in series):
        return Scheme(doubt="The names are ambiguous: they count channels, and only look like places.", places=sure)
    n_banks = ord(max(banks)) - ord("A") + 1
    if max(banks) in _BIOSEMI and len(banks) == n_banks and len(series) >= 0.7 * 32 * n_banks:
        return Scheme(_BIOSEMI[max(banks)], places=sure)
    sizes = ", ".join(f"biosemi{size}" for size in (16, 32, 64, 128, 160, 256) if size >= len(series))
    return Scheme(doubt=f"BioSemi's names are ambiguous here: they fit several caps ({sizes}).", places=sure)
