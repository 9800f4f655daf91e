"""A methods paragraph from the settings that were really used.

It covers what the CRED-nf checklist (Ros et al., 2020) asks about online processing, artifacts and feedback.
"""

import json
from pathlib import PurePath
from typing import Any

import numpy as np

from rtbci.decoding.settings import DecodingSettings
from rtbci.offline.report import links
from rtbci.offline.report.stored import NO_PERSON
from rtbci.offline.report.summary import Summary
from rtbci.preprocessing.clean.stage import MIN_CHANNELS
from rtbci.preprocessing.settings import PreprocessSettings
from rtbci.rhythms.stage import FITTED

TRACKERS = {
    "kalman": "a Kalman filter",
    "rls": "recursive least squares",
    "lms": "normalised LMS",
    "lpm": "local polynomials",
}
_FEATURES = {
    "tangent": "covariances in tangent space",
    "aligned": "covariances in the tangent space of their running mean",
    "own": "the lab's own features",
    "csp": "common spatial patterns",
    "bandpower": "band power",
    "tvar": "Kalman-tracked autoregressive coefficients",
    "connectivity": "partial directed coherence",
    "spectra": "the log spectra of ICA sources",
}
_CLASSIFIERS = {
    "logistic": "logistic regression",
    "lda": "shrinkage LDA",
    "parzen": "naive Bayes with Parzen windows",
    "ridge": "ridge regression",
    "own": "the lab's own classifier",
}


def methods(summary: Summary) -> str:
    """The methods paragraph of one recording."""
    stages = _signal, _cleaning, _rhythms, _trackers, _connectivity, _decoder, _paradigm, _triggers
    parts = [NO_PERSON if summary.is_replayed else "", *(part(summary) for part in stages)]
    parts += [
        f"The stage {name} was the lab's own code, {PurePath(own.use).name}."
        for name, own in summary.config.stages.items()
    ]
    if source := summary.stored.about.get("source"):
        parts.append(f"All of this was computed offline, from {source}.")
    return " ".join(filter(None, parts))


def band_list(bands: dict[str, tuple[float, float]]) -> str:
    """The bands with their edges, in words."""
    return ", ".join(f"{name} {low:g}–{high:g} Hz" for name, (low, high) in bands.items())


def preprocessing_steps(settings: PreprocessSettings, notch: str, has_eog: bool) -> str:
    """The reference and the filters, in words."""
    reference = settings.reference if isinstance(settings.reference, str) else " and ".join(settings.reference)
    steps = [
        f"high-pass filtered at {settings.highpass_hz:g} Hz (second-order Butterworth)" if settings.highpass_hz else "",
        notch,
        "corrected for eye movements by regression on the EOG" if has_eog else "",
        {"none": "left in its recording reference", "average": "re-referenced to the average"}.get(
            reference, f"re-referenced to {reference}"
        ),
    ]
    return ", then ".join(filter(None, steps))


def notch_step(hz: float | str) -> str:
    """The notch filter in words, or nothing if there is none."""
    return "notch filtered if it had mains hum" if hz == "auto" else (f"notch filtered at {hz:g} Hz" if hz else "")


def _signal(summary: Summary) -> str:
    status = summary.pipeline.status("preprocess")
    notch = notch_step(status.sections["input"]["mains_hz"] or 0)
    has_eog = bool(status.facts["channel_plan"].eog)
    steps = preprocessing_steps(summary.config.preprocess, notch, has_eog)
    artifacts = (
        "Flat, railed, noisy and bridged channels were detected automatically, interpolated, and left out of the "
        "reference and the connectivity fits. Samples whose slow or fast activity passed about "
        f"{summary.config.quality.artifact_threshold:g} times the channel's running median RMS were marked as "
        "artifacts, and no model learnt from them."
    )
    return (
        f"EEG ({len(summary.pipeline.ch_names)} channels, {summary.recording.sfreq:g} Hz) was processed causally with "
        f"rtbci {summary.version}. It was {steps}. "
        + (artifacts if summary.config.quality.enabled else "No artifact detection was used.")
    )


def _cleaning(summary: Summary) -> str:
    if not summary.config.clean.enabled:
        return ""
    if len(summary.pipeline.ch_names) < MIN_CHANNELS:
        return f"Nothing was repaired, as cleaning needs {MIN_CHANNELS} channels."
    fitted_to = "the baseline" if summary.config.feedback.value else "the first 40 s"
    text = (
        "Ahead of every model, blinks and eye movements were removed by a spatial filter, and bursts were repaired by "
        f"artifact subspace reconstruction. Both were fitted to {fitted_to}, and "
        "only what remained counted as an artifact."
    )
    if (rows := summary.stored_rows("repair")) is None:
        return text
    eyes, bursts = 100 * rows[:, :2].mean(axis=0)
    removed = np.sqrt((rows[:, 2:].astype(float) ** 2).mean(axis=0))
    return (
        f"{text} Eye activity was removed from {eyes:.0f} % of the samples and bursts from {bursts:.0f} %, which took "
        f"out {np.median(removed):.1f} µV RMS in the median channel and {removed.max():.1f} µV at most."
    )


def _paradigm(summary: Summary) -> str:
    return account.methods if (account := summary.account()) else ""


def _rhythms(summary: Summary) -> str:
    settings = summary.config.rhythms
    fits = summary.stored_rows(FITTED.name)
    if not settings.enabled:
        return ""
    fit = {"bands": settings.bands} if fits is None else json.loads(fits[-1, 0])
    back = "a quarter of the inverse bandwidth" if settings.delay_s == "auto" else f"{settings.delay_s:g} s"
    spectrum = "a typical spectrum" if fits is None else "the participant's spectrum"
    peak = f" The alpha peak was at {fit['peak_hz']:.1f} Hz." if fit.get("peak_hz") else ""
    virtual = [f" {name} was {one.model_dump(exclude_defaults=True)}." for name, one in settings.virtual.items()]
    return (
        f"Envelope and phase ({band_list(fit['bands'])}) were estimated on every sample, with a nominal "
        f"delay of {back}, "
        f"by a causal Wiener filter designed from {spectrum}.{peak}{''.join(virtual)}"
    )


def _triggers(summary: Summary) -> str:
    settings = summary.config.triggers
    sent = summary.stored_rows("triggers")
    if not settings.rhythm:
        return ""
    above = "its median" if settings.above_uv == "median" else f"{settings.above_uv:g} µV"
    return (
        f"{0 if sent is None else len(sent)} triggers were aimed at {settings.phase_deg:g}° of {settings.rhythm} (0° "
        f"is the positive peak) while its envelope was above {above}, at least {settings.least_interval_s:g} s apart, "
        f"and {1e3 * settings.device_delay_s:g} ms ahead for the device."
    )


def _trackers(summary: Summary) -> str:
    settings = summary.config.tvar
    if not settings.enabled or ("config" not in summary.stored.about and not settings.derived):
        return ""
    rate = min(settings.resample_hz or summary.recording.sfreq, summary.recording.sfreq)
    text = (
        f"An autoregressive model of order {settings.order} was tracked for each channel at {rate:g} Hz "
        f"by {TRACKERS[settings.method]}."
    )
    bands = band_list(settings.bands)
    power = f" Band power ({bands}) came from it, with a time constant of {settings.power_memory_s:g} s."
    return text + (power if {"power", "erd"} & set(settings.derived) else "")


def _connectivity(summary: Summary) -> str:
    layout = summary.layout
    bands = summary.config.connectivity.bands
    return links.described(summary, layout, band_list({name: bands[name] for name in layout.bands})) if layout else ""


def _decoder(summary: Summary) -> str:
    if summary.stored_rows("probabilities") is None:
        return ""
    live = summary.config.decoding
    commands = summary.config.commands
    evidence = f"evidence of {commands.threshold:g}"
    if rate := commands.false_per_minute:
        evidence = f"evidence past a threshold, set for {rate:g} false commands a minute of held-out rest,"
    sentences = [
        f"A trained decoder gave probabilities of the classes "
        f"{', '.join(summary.stored.blocks['probabilities'].labels)}.",
        _model(json.loads(summary.stored.about["decoder"])) if "decoder" in summary.stored.about else "",
        f"It was re-centred on the mean covariance of the last {live.recenter_s:g} s." if live.recenter_s else "",
        "Its classifier was refitted after each cued trial." if live.learn_from_cues else "",
        f"A command needed {evidence} for {commands.dwell_s:g} s, and was followed by "
        f"{commands.refractory_s:g} s without one.",
    ]
    return " ".join(filter(None, sentences))


def _model(header: dict[str, Any]) -> str:
    """Describe the decoder from its header.

    A model brings its own preprocessing and features, whatever the live config says.
    """
    preprocess = PreprocessSettings(**header["preprocess"])
    settings = DecodingSettings(**header["decoding"])
    steps = preprocessing_steps(preprocess, notch_step(preprocess.notch_hz), preprocess.eog_channels != "none")
    bands = f" ({band_list(settings.bands)})" if settings.features != ["tvar"] else ""
    return (
        f"Its own copy of {', '.join(header['ch_names'])} was {steps}. It applied {_CLASSIFIERS[settings.classifier]} "
        f"to {' and '.join(_FEATURES[name] for name in settings.features)}{bands} of the last "
        f"{settings.window_s:g} s, at {header['sfreq']:g} Hz."
    )
