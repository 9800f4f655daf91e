"""Regions from the user's own MNE forward solution and labels."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.connectivity.regions.leads import Leads, check_electrodes, referenced, unit
from rtbci.connectivity.regions.settings import RegionSettings
from rtbci.errors import RtbciError, suggest
from rtbci.signal.channels import sphere
from rtbci.signal.channels.labels import standard_name
from rtbci.text import listing

_MAX_POINTS = 48  # of a label


def own_leads(names: list[str], settings: RegionSettings, ch_names: list[str]) -> Leads:
    """The lead fields of the labels `names`, from the forward solution in `settings`."""
    import mne

    if unknown := [name for name in names if name not in settings.labels]:
        raise RtbciError(
            f"{unknown[0]!r} is not in connectivity.labels.{suggest(unknown[0], settings.labels)} "
            f"With your own forward solution, choose from: {listing(list(settings.labels))}."
        )
    forward = _read(mne.read_forward_solution, settings.forward, "forward", "mne.write_forward_solution")
    electrodes = {
        standard_name(channel["ch_name"]): (forward["sol"]["row_names"].index(channel["ch_name"]), channel["loc"][:3])
        for channel in forward["info"]["chs"]
        if channel["kind"] == mne.io.constants.FIFF.FIFFV_EEG_CH
    }
    is_known = np.array([standard_name(name) in electrodes for name in ch_names])
    check_electrodes(is_known, f"connectivity.forward has {listing(list(electrodes), 6) or 'no EEG'}. Match the names.")
    rows, places = zip(*(electrodes[standard_name(name)] for name in np.array(ch_names)[is_known]), strict=True)
    whole = np.asarray(forward["sol"]["data"], np.float64)[list(rows)]
    background = np.zeros((len(ch_names), len(ch_names)))
    background[np.ix_(is_known, is_known)] = whole @ whole.T

    points = [_points(name, settings.labels[name], forward) for name in names]
    owners = np.repeat(np.arange(len(names)), [len(own) for own in points])
    by_point = whole.reshape(len(rows), forward["nsource"], -1).transpose(1, 0, 2)
    gain = np.zeros((len(owners), len(ch_names), by_point.shape[2]))
    gain[:, is_known] = by_point[np.concatenate(points)]
    if not np.isfinite(background).all() or not gain.any(axis=(1, 2)).all():
        raise RtbciError(f"connectivity.forward: {settings.forward} holds NaN or empty sources. Compute it again.")
    centred = referenced(gain, is_known)
    typical = np.array([_main_pattern(centred[owners == region]) for region in range(len(names))])
    on_head = sphere.onto_sphere(np.array(places))
    above = np.full((len(names), 3), np.nan)
    if on_head is not None:
        energy = np.array([(centred[owners == region] ** 2).sum(axis=(0, 2)) for region in range(len(names))])
        above = unit(unit(energy[:, is_known]) ** 3 @ on_head)
    return Leads(names, gain, owners, typical, background, is_known, above)


def _read(reader: Callable[..., Any], path: str, setting: str, writer: str) -> Any:
    try:
        return reader(Path(path).expanduser(), verbose="error")
    except Exception as error:  # MNE's readers raise all kinds
        cause = " ".join(str(error).split())[:200]
        raise RtbciError(f"connectivity.{setting}: {path} cannot be read ({cause}). Write it with {writer}.") from error


def _points(name: str, path: str, forward: Any) -> IntArray:
    """Which of the forward solution's sources stand for a label."""
    from mne import read_label

    if forward["src"].kind not in ("surface", "mixed"):
        raise RtbciError("connectivity.forward has no cortical surfaces, which labels need. Use setup_source_space.")
    label = _read(read_label, path, "labels", "Label.save, under a name with lh. or rh. in front")
    left, right = (space["vertno"] for space in forward["src"][:2])
    if label.hemi == "lh":
        inside = np.flatnonzero(np.isin(left, label.vertices))
    else:
        inside = len(left) + np.flatnonzero(np.isin(right, label.vertices))
    if not len(inside):
        raise RtbciError(
            f"connectivity.labels: {name} holds none of the forward solution's sources. "
            "Use a larger label, or one of the same subject."
        )
    return inside[np.linspace(0, len(inside) - 1, min(len(inside), _MAX_POINTS)).astype(int)]


def _main_pattern(gain: FloatArray) -> FloatArray:
    """The first principal pattern of `gain` (n_points, n_channels, n_orientations), with its peak positive."""
    pattern = np.linalg.svd(np.hstack(list(gain)), full_matrices=False)[0][:, 0]
    return pattern * np.sign(pattern[np.abs(pattern).argmax()])
