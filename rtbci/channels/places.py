"""From the names in a config to electrodes, on any cap."""

import numpy as np

from rtbci.channels.labels import is_electrode, standard_name
from rtbci.channels.plan import find_channels
from rtbci.channels.positions import has_head, nearest_electrodes
from rtbci.channels.sphere import degrees_between, places
from rtbci.errors import RtbciError
from rtbci.signal.stage import SignalInfo


class Places:
    """`notices` tells of each stand-in that it has chosen."""

    def __init__(self, signal: SignalInfo) -> None:
        self.names = signal.ch_names
        self.positions = np.full((len(self.names), 3), np.nan) if signal.positions is None else signal.positions
        self.notices: list[str] = []

    def find(self, name: str, setting: str) -> list[int]:
        """The channel of this name, or the electrodes nearest to this 10-05 place."""
        place = standard_name(name)
        # BioSemi's C3 lies on the forehead.
        is_other_scheme = is_electrode(name) and self.are_known and not self.has_standard_names
        if not is_other_scheme and (not is_electrode(name) or place in self.names):
            return find_channels([name], self.names, setting)
        found, notices = nearest_electrodes([place], self.names, self.positions)
        self.notices += [notice for notice in notices if notice not in self.notices]
        return [self.names.index(electrode) for electrode in found]

    def around(self, place: str, degrees: float, most: int, named: str | list[str], setting: str) -> list[int]:
        """The `named` channels. For "auto", those within `degrees` of a 10-05 place, spread evenly if many."""
        if not isinstance(named, str):
            return list(dict.fromkeys(row for name in named for row in self.find(name, setting)))
        distances = degrees_between(self.positions, places()[place])
        near = [row for row in np.argsort(distances).tolist() if distances[row] <= degrees]
        if not near and len(self.names) > most:
            raise RtbciError(
                f"No electrode is known to lie near {place}. Name some in {setting}, or set input.montage."
            )
        if not near:
            self.notices.append(f"No electrode is known to lie near {place}, so all are used. Set {setting} to choose.")
            return list(range(len(self.names)))
        chosen, near = near[:1], near[: max(2 * most, len(near) // 2)]
        while len(chosen) < min(most, len(near)):  # the farthest from those so far, with a leaning to the middle
            gaps = degrees_between(self.positions[near, None], self.positions[chosen]).min(axis=1)
            chosen.append(
                near[int(np.argmax(np.where(np.isin(near, chosen), -1, (1 + gaps) / (degrees / 3 + distances[near]))))]
            )
        return sorted(chosen)

    @property
    def are_known(self) -> bool:
        return has_head(self.positions)

    @property
    def has_standard_names(self) -> bool:
        return 4 * sum(map(is_electrode, self.names)) >= 3 * len(self.names)
