"""A recording is known again after the usual conversions, and a stranger is not taken for it."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from rtbci.io.files import Recording
from rtbci.offline.copies import Trace, first_copy
from rtbci.simulate.head import Head, unconnected_brain
from tests.helpers import STANDARD_19

SFREQ = 160
CONVERSIONS = {
    "resampled": lambda x: (resample_poly(x, 4, 5), STANDARD_19, 128),
    "referenced to Cz": lambda x: (x - x[:, [STANDARD_19.index("Cz")]], STANDARD_19, SFREQ),
    "a short piece": lambda x: (x[30 * SFREQ : 41 * SFREQ], STANDARD_19, SFREQ),
    "renamed and rounded": lambda x: (x.round(), [f"E{number}" for number in range(19)], SFREQ),
}


def brain(seed):
    samples = unconnected_brain(Head(STANDARD_19, seed=0), 180, sfreq=SFREQ, seed=seed)
    return samples + 100 * np.sin(2 * np.pi * 50 * np.arange(len(samples)) / SFREQ)[:, None]


@pytest.mark.parametrize("conversion", CONVERSIONS)
def test_a_converted_copy_is_found_and_another_run_is_not(conversion):
    original = Trace.of(Recording.regular(brain(0), STANDARD_19, SFREQ))
    copy, other = (Trace.of(Recording.regular(*CONVERSIONS[conversion](brain(seed)))) for seed in (0, 1))
    assert first_copy([original, copy]) == (0, 1)
    assert first_copy([original, other]) is None
