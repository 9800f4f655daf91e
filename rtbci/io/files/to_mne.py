"""A recording as an `mne.io.Raw`."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from rtbci.signal.channels import sphere
from rtbci.signal.channels.positions import coordinates_of, fit_cap, matched_names
from rtbci.signal.channels.schemes import recognise

if TYPE_CHECKING:
    from mne.io import RawArray

    from rtbci.io.files.recording import Recording


def to_raw(recording: "Recording") -> "RawArray":
    """The recording in volts, with its montage, and with markers, bad spans and gaps as annotations."""
    import mne

    samples, names, types = recording.with_eog()
    info = mne.create_info(names, recording.sfreq, [kind.lower() for kind in types])
    raw = mne.io.RawArray(samples.T * 1e-6, info, verbose="error")
    raw.set_montage(_montage(recording), on_missing="ignore", verbose="error")

    times = recording.times
    period = 1 / recording.sfreq
    inside = [(at, text) for at, text in recording.markers if times[0] - period / 2 <= at < times[-1] + period]
    n_outside = len(recording.markers) - len(inside)
    if n_outside:
        warnings.warn(f"MNE holds no annotation outside the samples, so {n_outside} are left out.", stacklevel=3)
    # MNE's samples are evenly spaced. A gap closes, and is marked as MNE marks a join.
    onsets = np.interp([at for at, _ in inside], times, raw.times).tolist()
    annotations = mne.Annotations(onsets, 0.0, [text for _, text in inside])
    for start, stop in recording.bad_spans:
        first, last = np.searchsorted(times, (start, stop)) * period
        named = [k for k, text in enumerate(annotations.description) if text.lower().startswith("bad")]
        own = [k for k in named if abs(annotations.onset[k] - first) <= period]
        if own:
            annotations.duration[own[0]] = last - first
        elif last > first:
            annotations.append(first, last - first, "BAD_span")
    joins = raw.times[1:][np.diff(times) > 1.5 * period]
    for text in ("BAD boundary", "EDGE boundary"):
        annotations.append(joins, 0.0, [text] * len(joins))
    return raw.set_annotations(annotations, verbose="error")


def _montage(recording: "Recording") -> Any:
    """A montage of the file's own positions, or else of a template's. None if neither fits."""
    from mne.channels import make_dig_montage, make_standard_montage

    names = recording.ch_names
    declared = coordinates_of([channel for channel in recording.declared if channel.label in names])
    scheme = recognise(names)
    if declared:
        fit = fit_cap(declared, scheme)
        if fit.upright and fit.agrees:
            points = sphere.in_metres(np.array(list(fit.upright.values())))
            return make_dig_montage(dict(zip(fit.upright, points, strict=True)), coord_frame="head")
        if scheme.montage and not fit.agrees:
            return None
    template = make_standard_montage(scheme.montage or "colin27_1005").get_positions()
    matched = matched_names(names if scheme.montage else list(scheme.places), list(template["ch_pos"]))
    placed = {name: template["ch_pos"][own] for name, own in matched.items()}
    return make_dig_montage(**template | {"ch_pos": placed}) if placed else None
