"""A recording as an `mne.io.Raw`."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from rtbci.channels import sphere
from rtbci.channels.positions import coordinates_of, matched_names
from rtbci.channels.schemes import recognise

if TYPE_CHECKING:
    from mne.io import RawArray

    from rtbci.io.files.recording import Recording


def to_raw(recording: "Recording") -> "RawArray":
    import mne

    samples, names, types = recording.with_eog()
    info = mne.create_info(names, recording.sfreq, [kind.lower() for kind in types])
    raw = mne.io.RawArray(samples.T * 1e-6, info, verbose="error")
    raw.set_montage(_montage(recording), on_missing="ignore", verbose="error")

    times, period = recording.times, 1 / recording.sfreq
    inside = [(at, text) for at, text in recording.markers if times[0] - period / 2 <= at < times[-1] + period]
    if n_outside := len(recording.markers) - len(inside):
        warnings.warn(f"MNE holds no annotation outside the samples, so {n_outside} are left out.", stacklevel=3)
    # MNE's samples are evenly spaced. A gap closes, and is marked as MNE marks a join.
    onsets = np.interp([at for at, _ in inside], times, raw.times).tolist()
    joins = raw.times[1:][np.diff(times) > 1.5 * period].tolist()
    texts = [text for _, text in inside] + ["BAD boundary"] * len(joins) + ["EDGE boundary"] * len(joins)
    return raw.set_annotations(mne.Annotations(onsets + 2 * joins, 0.0, texts), verbose="error")


def _montage(recording: "Recording") -> Any:
    from mne.channels import make_dig_montage, make_standard_montage

    names = recording.ch_names
    declared = coordinates_of([channel for channel in recording.declared if channel.label in names])
    points = np.array(list(declared.values()))
    if declared and sphere.onto_sphere(points) is not None:
        return make_dig_montage(dict(zip(declared, sphere.in_metres(points), strict=True)), coord_frame="head")
    scheme = recognise(names)
    template = make_standard_montage(scheme.montage or "colin27_1005").get_positions()
    matched = matched_names(names if scheme.montage else list(scheme.places), list(template["ch_pos"]))
    placed = {name: template["ch_pos"][own] for name, own in matched.items()}
    return make_dig_montage(**template | {"ch_pos": placed}) if placed else None
