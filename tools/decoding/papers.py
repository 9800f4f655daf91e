"""The papers' own comparisons. Neither preset was tuned, so all twelve subjects count."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rtbci.decoding.fitting import fit_predictor
from rtbci.offline.training.preparation import prepare
from rtbci.pipeline.config import load_config
from tools.decoding.comparison import print_comparison
from tools.decoding.generic import SUBJECTS
from tools.decoding.recordings import HAND_RUNS, LEFT_RIGHT, recording

_VARIANTS = ["sC0W0", "sC0W1", "sC1W0", "sC1W1", "sC1W1+", "mC1W1", "mC1W1+"]
_ORDERS = [3, 6]  # all twelve would take an hour, with each channel tuned alone


def comparisons(_: Sequence[int]) -> None:
    filters = {"no filter": {"decoding.spectra.links_per_source": 0}, "dDTF filter": {}}
    found = {name: [accuracy(s, "connectivity-filter", each) for s in SUBJECTS] for name, each in filters.items()}
    print_comparison("Connectivity filtering", found, ["no filter"])
    found = {name: [accuracy(s, "kalman-tvar", _settings(name)) for s in SUBJECTS] for name in _VARIANTS}
    print_comparison("Kalman variants", found, _VARIANTS[-1:])


def accuracy(subject: int, preset: str, overrides: Mapping[str, Any]) -> float:
    """Of each run after training on the other two, at the time after the cue that the training chose."""
    recordings = [recording(subject, run) for run in HAND_RUNS]
    header, _, trials, _ = prepare(recordings, load_config(preset, overrides), LEFT_RIGHT)
    hits = []
    for number, (run, (cue_times, truth)) in enumerate(zip(trials.runs, trials.cues, strict=True)):
        predictor = fit_predictor(
            header, trials.examples[trials.run_of != number], trials.pauses, trials.times_s
        ).predictor
        decisions = run.decisions_at(cue_times + predictor.readout_s)
        found = predictor.probabilities(predictor.describe(run.windows(decisions))).argmax(axis=1)
        hits.append((found == truth) & (decisions >= 0))
    return float(np.concatenate(hits).mean())


def _settings(variant: str) -> dict[str, object]:
    return {
        "preprocess.reference": "average" if "C1" in variant else "none",
        "decoding.tvar.shared": variant.startswith("m"),
        "decoding.tvar.tune_a0": "W1" in variant,
        "decoding.tvar.trace": variant.endswith("+"),
        "decoding.tvar.orders": _ORDERS,
    }
