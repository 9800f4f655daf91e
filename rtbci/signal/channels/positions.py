"""Where each electrode lies on the common head, and which electrodes are nearest to a 10-05 place."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError, suggest
from rtbci.signal.channels import montages, sphere
from rtbci.signal.channels.columns import Channel
from rtbci.signal.channels.head_fit import AGREES_DEGREES, NO_HEAD, HeadFit, fit_head
from rtbci.signal.channels.labels import standard_name
from rtbci.signal.channels.montages import Coordinates
from rtbci.signal.channels.schemes import VERTEX_NAMES, Scheme, places_on, recognise, reference_of
from rtbci.text import listing

_FAR_DEGREES = 1.5 * AGREES_DEGREES  # an electrode this far from the place of its name gets a notice
_TIE_DEGREES = 1.0  # electrodes whose distances differ by less are equally near
_MAX_DISTANCE_RATIO = 2.5  # times the usual distance from the origin
_NUMBERED = re.compile(r"(?:ch(?:an(?:nel)?)?|eeg|e)?[ _.-]?(\d+)")
_AXES_REMEDY = "If their x points to the nose, as in EEGLAB, give -y as x and x as y."
_REMEDY = "Set input.montage to the cap's name or a file of its positions, or name the channels in input.labels."


@dataclass(frozen=True)
class Placement:
    """The positions of a cap's electrodes, and notices on how they were found."""

    positions: FloatArray  # (n_channels, 3) on the unit sphere of `sphere`; NaN where unknown
    notices: list[str] = field(default_factory=list)


def locate(names: Sequence[str], montage: str = "auto", declared: Coordinates | None = None) -> Placement:
    """Positions from `montage`, else from the coordinates that the input has `declared`, else from the names.

    `names` must be all of the cap's, in standard spelling: a few of them could be taken for another cap.
    """
    if montage != "auto":
        return _by_montage(names, montage)
    scheme = recognise(names)
    notices = []
    declared = _usable(declared or {})
    if declared:
        fit = fit_cap(declared, scheme)
        if fit.placed and fit.agrees:
            by_name = {name: sphere.places()[name] for name in names if name in scheme.places.keys() & sphere.places()}
            return Placement(_as_array(names, by_name | fit.placed), _fit_notices(fit, scheme, "the input"))
        if scheme.montage and not fit.agrees:  # caps of other layouts use the same names, so neither is believed
            notice = f"The input's positions contradict the cap {scheme.montage}, whose names it has."
            return Placement(_as_array(names, {}), [f"{notice} So positions are unknown. {_REMEDY}"])
        notices.append(f"The input's electrode positions {fit.fault or 'contradict their names'}, and are ignored.")
    if scheme.montage:
        notices.append(f"The channel names are those of the cap {scheme.montage}. input.montage sets another.")
        return Placement(_by_montage(names, scheme.montage).positions, notices)
    positions = _as_array(names, {name: sphere.places()[name] for name in scheme.places.keys() & sphere.places()})
    if scheme.doubt or not has_head(positions):
        notices.append(f"{scheme.doubt or 'The channel names are no places.'} So positions are unknown. {_REMEDY}")
    return Placement(positions, notices)


def coordinates_of(channels: Sequence[Channel]) -> Coordinates:
    """The positions that `channels` declare, by label."""
    return _usable({channel.label: np.array(channel.position) for channel in channels if channel.position})


def has_head(positions: FloatArray) -> bool:
    """Whether enough of the electrodes are placed to draw them on a head."""
    return bool(len(positions) and np.isfinite(positions[:, 0]).mean() >= 0.5)


def place_of(place: str) -> FloatArray:
    """The position of a 10-05 place, in any spelling."""
    position = sphere.places().get(standard_name(place))
    if position is None:
        raise RtbciError(f"{place!r} is no 10-05 place.{suggest(place, sphere.places())} Give one such as C3 or Oz.")
    return position


def nearest_electrodes(
    places: Sequence[str], ch_names: Sequence[str], positions: FloatArray | None
) -> tuple[list[str], list[str]]:
    """The electrodes nearest to any of the 10-05 `places`, and a notice unless they are those very places.

    Two that are equally near both count, so that a place on the midline favours no side.
    """
    if positions is None or not np.isfinite(positions).any():
        unknown = f"the positions of {listing(ch_names, 8)} are unknown"
        raise RtbciError(f"No electrode can stand for {listing(places)}, as {unknown}. {_REMEDY}")
    found: dict[str, float] = {}
    reference = reference_of(ch_names)
    is_silent = np.array([name == reference for name in ch_names]) & (np.isfinite(positions[:, 0]).sum() > 1)
    for place in places:
        distances = np.where(is_silent, np.inf, sphere.degrees_between(positions, place_of(place))).tolist()
        limit = min(distances) + _TIE_DEGREES
        found |= {name: distance for name, distance in zip(ch_names, distances, strict=True) if distance < limit}
    farthest = max(found.values())
    if set(found) == set(map(standard_name, places)) and farthest < _TIE_DEGREES:
        return list(found), []
    far = f" They lie up to {farthest:.0f}° away, so expect a weaker signal." if farthest > AGREES_DEGREES else ""
    return list(found), [f"For {listing(places)}, the nearest electrodes are used: {listing(list(found), 24)}.{far}"]


def nearest_places(positions: FloatArray) -> list[str]:
    """For each electrode, the nearest 10-05 place; empty if it has no position."""
    places = list(sphere.places())
    distances = sphere.degrees_between(positions[:, None], np.array(list(sphere.places().values())))
    return [places[row.argmin()] if np.isfinite(row).any() else "" for row in distances]


def _by_montage(names: Sequence[str], montage: str) -> Placement:
    """Positions from one of MNE's montages or a file, matched by name or, failing that, by order."""
    known = montages.builtin_name(montage)
    coordinates = _usable(montages.builtin(known) if known else montages.read_montage(montage))
    coordinates = {_standard_spelling(name, coordinates): xyz for name, xyz in coordinates.items()}
    scheme = Scheme(places=places_on(known or "") or recognise(list(coordinates)).places)
    fit = fit_cap(coordinates, scheme if known else recognise(list(coordinates)))
    placed = fit.placed
    if not placed:
        remedy = "Give each electrode's x, y and z." if fit.fault == NO_HEAD else _AXES_REMEDY
        raise RtbciError(f"input.montage: the positions in {montage} {fit.fault}. {remedy}")
    matched = matched_names(names, list(placed))
    notices = [] if known else _fit_notices(fit, scheme, montage)
    # A maker's montage is in the order of its plugs, but the 10-05 templates are in no cap's order.
    is_ordered = not re.match("spherical|colin|fsaverage", known or "") and len(placed) - len(names) in (0, 1)
    if is_ordered and not recognise(names).places and len(matched) < len(names) / 2:
        matched = dict(zip(names, placed, strict=False))
        notices.append(f"The channels take the positions of {montage} in order: {names[0]} is {matched[names[0]]}.")
    if len(matched) < len(names) / 2:
        raise RtbciError(
            f"input.montage is {montage}, which has {listing(list(placed), 6)}, but the channels are "
            f"{listing(names, 6)}. Choose another montage, or rename the channels in input.labels."
        )
    if missing := [name for name in names if name not in matched]:
        notices.append(f"{montage} has no position for {listing(missing)}.")
    return Placement(_as_array(names, {name: placed[own] for name, own in matched.items()}), notices)


def _standard_spelling(name: str, others: Mapping[str, object]) -> str:
    """The standard spelling, unless the montage has that too, as with T3 and T7."""
    return name if standard_name(name) in others else standard_name(name)


def matched_names(names: Sequence[str], own_names: Sequence[str]) -> dict[str, str]:
    """The montage's name for each channel that it knows. `Ch7`, `EEG 007`, `E7` and `7` are the same."""

    def key(name: str) -> str:
        numbered = _NUMBERED.fullmatch(name.lower())
        if numbered:
            return str(int(numbered[1]))
        return "cz" if name.lower() in VERTEX_NAMES else name.lower()

    own = {key(name): name for name in own_names}
    if "cz" in own and str(len(own) - 1) in own:  # EGI also counts its reference as the last electrode
        own.setdefault(str(len(own)), own["cz"])
    if "a1" in own and "b1" in own:  # BioSemi's E7 is not its seventh
        return {name: own[key(name)] for name in names if key(name) in own and name[0].upper() == own[key(name)][0]}
    return {name: own[key(name)] for name in names if key(name) in own}


def _usable(coordinates: Coordinates) -> Coordinates:
    """Drop the coordinates that stand for no position (NaN, zeros, one repeated point), and strays far off the head."""
    usable = {name: xyz for name, xyz in coordinates.items() if (np.abs(xyz) < 1e9).all() and np.any(xyz)}
    usual = np.median([float(np.linalg.norm(xyz)) for xyz in usable.values()] or [0.0])
    usable = {name: xyz for name, xyz in usable.items() if np.linalg.norm(xyz) < _MAX_DISTANCE_RATIO * usual}
    return usable if len({tuple(xyz) for xyz in usable.values()}) > max(1, len(usable) / 2) else {}


def fit_cap(coordinates: Coordinates, scheme: Scheme) -> HeadFit:
    """Fit `coordinates` onto the common head, oriented by what `scheme` knows of their names."""
    targets = {name: sphere.places()[place] for name, place in scheme.places.items() if place in sphere.places()}
    if scheme.montage and not places_on(scheme.montage):
        template = fit_head(montages.builtin(scheme.montage), {}).placed
        targets |= {name: template[own] for name, own in matched_names(list(coordinates), list(template)).items()}
    fit = fit_head(coordinates, targets)
    # An electrode that is where its 10-05 name says defines that place on this head.
    exact = {
        name: targets[name]
        for name, position in fit.placed.items()
        if fit.agrees and _is_a_place(name, scheme) and sphere.degrees_between(position, targets[name]) < AGREES_DEGREES
    }
    return replace(fit, placed=fit.placed | exact)


def _is_a_place(name: str, scheme: Scheme) -> bool:
    return scheme.places.get(name) == name and name in sphere.places()


def _fit_notices(fit: HeadFit, scheme: Scheme, source: str) -> list[str]:
    """Notices about axes that were corrected, and about electrodes that lie far from where their names say."""
    notices = []
    if fit.correction:
        notices.append(f"The positions in {source} were {fit.correction}, to put x to the right and y to the nose.")
    named = [name for name in fit.placed if _is_a_place(name, scheme)]
    far = [name for name in named if sphere.degrees_between(fit.placed[name], place_of(name)) > _FAR_DEGREES]
    if far:
        notices.append(
            f"{listing(far)} lie far from where the names say, and {source} is believed. "
            'To go by the names, set input.montage = "spherical_1005".'
        )
    elif not fit.agrees:
        notices.append(f"The positions in {source} are not those of the cap that has these names, and are believed.")
    return notices


def _as_array(names: Sequence[str], placed: Coordinates) -> FloatArray:
    """The positions of `names`, shape (n_channels, 3), with NaN for those not in `placed`."""
    return np.array([placed.get(name, np.full(3, np.nan)) for name in names]).reshape(-1, 3)
