"""The checks of `rtbci doctor`. Each yields (is fine, sentence), or raises what stops it."""

import time
import uuid
from collections.abc import Iterator
from typing import get_args

import numpy as np

from rtbci.connectivity.backend import Backend
from rtbci.connectivity.measures.names import Measure
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.errors import RtbciError
from rtbci.io import lsl
from rtbci.io.discovery import Discovery, choose_eeg, waiting_text
from rtbci.io.inlet import EegInlet, SenderGone
from rtbci.pipeline.config import Config
from rtbci.pipeline.pipeline import Pipeline
from rtbci.preprocessing.bad_channels import REMEDIES
from rtbci.signal.bands import Bands
from rtbci.signal.streams import ChannelState

Findings = Iterator[tuple[bool, str]]
_DENSE_CAP = 64  # channels


def check_gpu(config: Config) -> Findings:
    """Compare the GPU with the CPU in every measure, on a dense cap, where a GPU has its best chance."""
    settings = ConnectivitySettings(backend=config.connectivity.backend, measures=list(get_args(Measure)), nfft=128)
    backend = Backend(settings, _DENSE_CAP, Bands(settings.bands, 256.0, settings.nfft))
    if trial := backend.trial:
        times = f"{1e3 * trial.gpu_s:.0f} ms against the CPU's {1e3 * trial.cpu_s:.0f} ms"
        yield (
            True,
            f"The GPU agrees with the CPU to {trial.difference:.0e} in every measure. At {_DENSE_CAP} nodes: {times}.",
        )
    if backend.why_no_gpu:
        yield not backend.problems, f"The GPU is not used. {backend.why_no_gpu}"


def check_lsl(network: bool, wanted: str | None, seconds: float, config: Config) -> Findings:
    """Check LSL, the streams in sight and one EEG stream's signal, for `rtbci doctor`."""
    pylsl = lsl.load(network)
    version = pylsl.library_version()
    yield True, f"liblsl {version // 100}.{version % 100} loads."
    name = f"rtbci-doctor-{uuid.uuid4().hex[:8]}"
    probe = lsl.open_outlet(pylsl.StreamInfo(name, "Test", 1, 0, "string", name))
    seen = Discovery().settle().streams()
    del probe
    others = [stream for stream in seen if stream.name != name]
    if len(others) == len(seen):
        yield False, "Discovery does not find a test stream. Allow UDP 16571–16604 in the firewall, and pause any VPN."
    else:
        yield True, f"Discovery works ({lsl.scope()}) and sees {len(others)} other streams."
    if wanted is None:
        for stream in others:
            yield True, str(stream)
        return
    if not (chosen := choose_eeg(others, wanted)):
        raise RtbciError(waiting_text(others, wanted).replace("Waiting for", "Cannot find"))
    yield True, f"Found {chosen}."
    try:
        yield from _check_stream(EegInlet(chosen, config.input), seconds, config)
    except SenderGone:
        yield False, "The stream is listed but cannot be read. Restart the sender, and allow TCP 16572–16604."


def _check_stream(inlet: EegInlet, seconds: float, config: Config) -> Findings:
    layout = inlet.layout
    if not layout.sfreq:
        raise RtbciError("The stream declares no rate. Give it: --set input.sfreq_hz=250")
    pipeline = Pipeline(config.only(), layout.channels, layout.sfreq)
    inlet.open()
    received = []
    ages = []
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        samples, stamps, _ = inlet.pull(0.1)
        if len(stamps):
            received.append((samples, stamps))
            ages.append(lsl.now() - stamps[0])
    if not received:
        raise RtbciError("The stream sends no samples. Start the acquisition in the amplifier's program.")
    clean = np.concatenate([chunk.samples for part in received for chunk in pipeline.cleaned(*part)])

    status = pipeline.status("preprocess")
    timeline = pipeline.timeline
    plan = status.facts["channel_plan"]
    mains_hz = status.sections["input"]["mains_hz"]
    rate_problems = timeline.rate_problems(layout.sfreq * inlet.speed)
    measured = f"{timeline.effective_sfreq:.2f} Hz" if timeline.effective_sfreq else "too short a stretch to tell"
    yield not rate_problems, f"Rate: {layout.sfreq:g} Hz declared, {measured} measured."
    lost = f"{timeline.gaps} gaps, {timeline.lost_samples} samples lost"
    advice = " Move the receiver closer, and close other programs." if timeline.gaps else ""
    yield not timeline.gaps, f"Jitter: {1e3 * timeline.jitter_s:.1f} ms peak to peak; {lost}.{advice}"
    delay = float(np.percentile(ages, 95))
    is_prompt = delay < config.output.deadline_s / 2
    yield (
        is_prompt,
        f"Delay: {1e3 * delay:.0f} ms from stamp to arrival (p95).{'' if is_prompt else ' Send smaller chunks.'}",
    )
    if inlet.clock.is_foreign and config.input.clock == "auto":
        yield False, "The stamps are not on the LSL clock, so arrival times are used. Stamp with local_clock()."
    units = sorted({layout.channels[column].unit or "none declared, taken as µV" for column in plan.columns})
    mains = f"{mains_hz:g} Hz" if mains_hz else "none found"
    yield True, f"Unit: {', '.join(units)}. Mains hum: {mains}."
    for name, code, size in zip(plan.names, status.facts["states"], clean.std(axis=0), strict=False):
        state = ChannelState(code)
        yield not state, f"{name}: {REMEDIES[state]}." if state else f"{name}: good, {size:.3g} µV RMS."
    for problem in [*rate_problems, *status.facts["cap_problems"]]:
        yield False, problem.text
    for notice in status.notices:
        yield True, notice
