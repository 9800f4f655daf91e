"""The papers' own comparisons."""

from collections.abc import Sequence

from tools.decoding.comparison import print_comparison
from tools.decoding.held_out import held_out_accuracy

_VARIANTS = ["sC0W0", "sC0W1", "sC1W0", "sC1W1", "sC1W1+", "mC1W1", "mC1W1+"]
_ORDERS = [3, 6]  # all twelve would take an hour, with each channel tuned alone


def kalman_variants(subjects: Sequence[int]) -> None:
    found = [
        {name: held_out_accuracy(subject, "kalman-tvar", _settings(name)) for name in _VARIANTS} for subject in subjects
    ]
    for column, when in enumerate(["3.5 s after the cue", "at the time chosen in training"]):
        accuracies = {name: [subject[name][column] for subject in found] for name in _VARIANTS}
        print_comparison(f"Kalman variants, read {when}", accuracies, _VARIANTS[-1:])


def _settings(variant: str) -> dict[str, object]:
    return {
        "preprocess.reference": "average" if "C1" in variant else "none",
        "decoding.tvar.shared": variant.startswith("m"),
        "decoding.tvar.tune_a0": "W1" in variant,
        "decoding.tvar.trace": variant.endswith("+"),
        "decoding.tvar.orders": _ORDERS,
    }
