"""Whether findings and arrows are true, on real EEG: python -m tools.findings [SECTION...]

People 1 to 4 were used while the methods were made, so the tables are of people 5 to 12.
"""

import sys
import warnings
from dataclasses import replace
from itertools import product

import numpy as np

import rtbci
from rtbci.arrays import one_blas_thread
from rtbci.io.files import Recording
from rtbci.signal.channels.labels import standard_name
from rtbci.simulate.head import Head, plant, unconnected_brain
from tools.cleaning.blinks import NINETEEN
from tools.common import print_table
from tools.decoding.recordings import recording

PEOPLE = range(5, 13)
PAIR = "P4", "F3"
NEAR_RADIANS = 0.45  # about 4 cm on the scalp, which takes in the next electrodes of the 10-10 system


def nineteen(run):
    names = [standard_name(name) for name in run.ch_names]
    return Recording.regular(run.samples[:, [names.index(name) for name in NINETEEN]], NINETEEN, run.sfreq)


def with_wave(run, cue, patterns, size_uv=10.0, peak_s=0.45, sd_s=0.12):
    """A slow positive wave after each `cue`, with one weight of `patterns` for each channel."""
    onsets = np.array([time for time, text in run.markers if text == cue])
    wave = size_uv * np.exp(-0.5 * ((run.times[:, None] - onsets - peak_s) / sd_s) ** 2).sum(axis=1)
    return replace(run, samples=run.samples + np.outer(wave, patterns))


def waves():
    """The evoked response with the wave, less the same without it."""

    def row(person):
        run = recording(person, 4)
        head = Head([standard_name(name) for name in run.ch_names], seed=person)
        way = head.towards("Pz")[None]
        pattern = head.patterns(0.6 * way, way)[0]
        pattern /= pattern[head.ch_names.index("Pz")]
        span = {"start_s": -0.5, "stop_s": 2.0}
        plain, planted = (rtbci.epochs(one, "T1=a", **span) for one in (run, with_wave(run, "T1", pattern)))
        if len(plain) != len(planted):
            return person, "other trials were kept", "", ""
        added = 1e6 * (
            planted.average().apply_baseline().get_data("Pz") - plain.average().apply_baseline().get_data("Pz")
        )
        return person, f"{added.max():.1f}", f"{1e3 * plain.times[added.argmax()]:.0f}", f"{added.min():.1f}"

    print_table("A wave of 10 µV at 450 ms", ("person", "µV", "ms", "lowest µV"), map(row, PEOPLE))


def halves(samples, ch_names, sfreq):
    """The first half is the condition `a`, and the second `b`."""
    return Recording.regular(samples, ch_names, sfreq, [(0.0, "a"), (len(samples) / 2 / sfreq, "b")])


def shuffled_in_phase(samples, rng):
    """The same spectra and cross-spectra, and so the same links, with nothing that changes over time."""
    spectrum = np.fft.rfft(samples, axis=0)
    return np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random((len(spectrum), 1))), len(samples), axis=0)


def unchanging():
    def simulated(seed):
        return halves(unconnected_brain(Head(NINETEEN, seed=seed), 60, sfreq=160, seed=seed), NINETEEN, 160)

    def steady(seed):
        run = nineteen(recording(PEOPLE[seed % 8], (3, 4, 7, 8, 11)[seed // 8]))
        return halves(shuffled_in_phase(run.samples[: 60 * 160], np.random.default_rng(seed)), NINETEEN, 160)

    def count(make, preset):
        return sum(bool(rtbci.link_statistics(make(seed), preset).test("a", "b").passing()) for seed in range(40))

    kinds = {"simulated brains": simulated, "real EEG, shuffled in phase": steady}
    rows = ((name, count(make, "default"), count(make, "regions")) for name, make in kinds.items())
    print_table("Of 40 unchanging minutes, those with a link between the halves", ("", "default", "regions"), rows)


def either_order():
    def row(person, preset):
        head = Head(NINETEEN, seed=person)
        runs = [nineteen(recording(person, number)).samples[: 60 * 160] for number in (4, 8)]
        is_on = np.arange(120 * 160) < 60 * 160
        first, second = np.split(plant(np.vstack(runs), 160, head, PAIR, seed=person, is_on=is_on).samples, 2)
        forwards = rtbci.link_statistics(halves(np.vstack([first, second]), NINETEEN, 160), preset).test("a", "b")
        backwards = rtbci.link_statistics(halves(np.vstack([second, first]), NINETEEN, 160), preset).test("b", "a")
        known = np.isfinite(forwards.mean + backwards.mean)
        planted = f"alpha:{'P4->F3' if preset == 'default' else 'parietal-right->frontal-left'}"
        is_found = forwards.labels.index(planted) in forwards.passing()
        return np.corrcoef(forwards.mean[known], backwards.mean[known])[0, 1], is_found

    def rows():
        for preset in ("default", "regions"):
            r, is_found = np.transpose([row(person, preset) for person in PEOPLE])
            yield preset, f"{np.median(r):.3f} ({r.min():.3f})", f"{is_found.sum():.0f} of {len(r)}"

    print_table("Two minutes in either order", ("preset", "r (lowest)", "the planted change passes"), rows())


def live_arrows(samples, ch_names, sfreq, spans_s):
    """What the default's Links view draws for alpha at the end, as (source, sink), for each span."""
    config = rtbci.load_config("default", {"tvar.enabled": False, "connectivity.nfft": 64})
    pipeline = rtbci.Pipeline(config, ch_names, sfreq)
    pipeline.process(samples)
    test, names = pipeline.status("connectivity").facts["test_arrows"], pipeline.ch_names
    return [[(names[one.source], names[one.sink]) for one in test("alpha", s).arrows or []] for s in spans_s]


def arrows():
    """A tilted dipole is seldom strongest at the electrode above it, and it shows in its neighbours' sources too."""
    spans_s = 10, 30

    def cases(change, size=1.5):
        """For each recording and span: the arrows, and the electrodes near each of the two dipoles."""
        for person, number in product(PEOPLE, (4, 8)):
            run, seed = recording(person, number), 100 * number + person
            samples, head = run.samples[: 45 * 160], Head([standard_name(name) for name in run.ch_names], seed=seed)
            always = np.ones(len(samples), bool)
            planted = plant(samples, 160, head, PAIR, change, seed=seed, size=size, is_on=always)
            near = [
                {name for name in head.ch_names if head.towards(name) @ head.towards(place) > np.cos(NEAR_RADIANS)}
                for place in PAIR
            ]
            yield [(drawn, near) for drawn in live_arrows(planted.samples, head.ch_names, 160, spans_s)]

    def joins(arrow, near):
        return arrow[0] in near[0] and arrow[1] in near[1]

    def n_with_either_way(found):
        return sum(any(joins(one, near) or joins(one[::-1], near) for one in drawn) for drawn, near in found)

    def row(span_s, links, shared, unplanted):
        return (
            span_s,
            sum(drawn[:1] == [PAIR] for drawn, _ in links),
            sum(bool(drawn) and joins(drawn[0], near) for drawn, near in links),
            sum(any(joins(one[::-1], near) for one in drawn) for drawn, near in links),
            n_with_either_way(shared),
            n_with_either_way(unplanted),
            sum(bool(drawn) for drawn, _ in shared),
            sum(bool(drawn) for drawn, _ in unplanted),
        )

    found = (zip(*each, strict=True) for each in (cases("link"), cases("shared"), cases("link", size=0)))
    header = (
        *("span, s", "first arrow is P4 → F3", "first arrow joins the two places", "the reverse is drawn"),
        *(
            "shared: an arrow joins them",
            "nothing planted: one does",
            "shared: any arrow",
            "nothing planted: any arrow",
        ),
    )
    print_table("Of 16 recordings", header, map(row, spans_s, *found))


SECTIONS = {run.__name__: run for run in (waves, unchanging, either_order, arrows)}

if __name__ == "__main__":
    import mne

    mne.set_log_level("error")
    with one_blas_thread(), warnings.catch_warnings(action="ignore"):
        for section in sys.argv[1:] or SECTIONS:
            SECTIONS[section]()
