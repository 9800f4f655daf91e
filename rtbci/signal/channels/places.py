"""Resolves the names in a config to electrodes, on any cap."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtbci.errors import RtbciError
from rtbci.signal.channels.labels import is_electrode, standard_name
from rtbci.signal.channels.plan import find_channels
from rtbci.signal.channels.positions import has_head, nearest_electrodes
from rtbci.signal.channels.sphere import degrees_between, places
from rtbci.signal.stage import SignalInfo


class Places:
    """Finds a signal's channels by name or by 10-05 place.

    Where the cap lacks a place, the nearest electrodes stand in for it, and `notices` says so.
    """

    def __init__(self, signal: SignalInfo) -> None:
        self.names = signal.ch_names
        self.positions = np.full((len(self.names), 3), np.nan) if signal.positions is None else signal.positions
        self.notices: list[str] = []

    def find(self, name: str, setting: str) -> list[int]:
        """The index of the channel of this name, or those of the electrodes nearest to this 10-05 place."""
        place = standard_name(name)
        # BioSemi's C3 lies on the forehead.
        is_other_scheme = is_electrode(name) and self.are_known and not self.has_standard_names
        if not is_other_scheme and (not is_electrode(name) or place in self.names):
            return find_channels([name], self.names, setting)
        found, notices = nearest_electrodes([place], self.names, self.positions)
        self.notices += [notice for notice in notices if notice not in self.notices]
        return [self.names.index(electrode) for electrode in found]

    def around(self, wanted: Sequence[str], degrees: float, named: str | list[str], setting: str) -> list[int]:
        """The indices of the `named` channels, or for "auto" of a different electrode near each `wanted` 10-05 place.

        Those of "auto" are as near as can be, and all lie within `degrees` of the first place.
        """
        if not isinstance(named, str):
            return list(dict.fromkeys(row for name in named for row in self.find(name, setting)))
        distances = np.array([degrees_between(self.positions, places()[place]) for place in wanted])
        near = np.flatnonzero(distances[0] <= degrees)
        place = wanted[0]
        if len(near):
            return sorted(near[linear_sum_assignment(distances[:, near])[1]].tolist())
        if len(self.names) > len(wanted):
            raise RtbciError(
                f"No electrode is known to lie near {place}. Name some in {setting}, or set input.montage."
            )
        self.notices.append(f"No electrode is known to lie near {place}, so all are used. Set {setting} to choose.")
        return list(range(len(self.names)))

    @property
    def are_known(self) -> bool:
        """True if the positions of enough electrodes are known."""
        return has_head(self.positions)

    @property
    def has_standard_names(self) -> bool:
        """True if at least three quarters of the names are 10-05 names."""
        return 4 * sum(map(is_electrode, self.names)) >= 3 * len(self.names)
