from collections import Counter

import numpy as np
import pytest

from rtbci.errors import RtbciError
from rtbci.simulate.imagery import add_imagery

NAMES = ["Fz", "C3", "Cz", "C4"]
BACKGROUND = np.random.default_rng(0).standard_normal((128 * 256, 4))


def test_two_classes_add_one_independent_rhythm_to_c3_and_to_c4():
    samples, markers = add_imagery(BACKGROUND, NAMES, 128.0)
    added = samples - BACKGROUND
    assert list(added.any(axis=0)) == [False, True, False, True]
    assert np.abs(np.corrcoef([added[:, 1], added[:, 3], BACKGROUND[:, 1]]) - np.eye(3)).max() < 0.05
    assert Counter(text for _, text in markers) == {"left": 16, "right": 16, "rest": 32}


@pytest.mark.parametrize(("name", "site"), [("left", "C4"), ("right", "C3"), ("feet", "Cz")])
def test_imagery_weakens_the_rhythm_of_its_own_area(name, site):
    samples, markers = add_imagery(BACKGROUND, NAMES, 128.0, ["left", "right", "feet"])

    def size(text):
        rows = [round(128 * time) + np.arange(128, 512) for time, marker in markers if marker == text]
        return (samples - BACKGROUND)[np.concatenate(rows), 1:].std(axis=0)

    np.testing.assert_allclose(size(name) / size("rest"), np.where(np.array(NAMES[1:]) == site, 0.35, 1), atol=0.1)


def test_refuses_an_unknown_class_or_a_cap_without_c3():
    with pytest.raises(RtbciError, match="Choose from"):
        add_imagery(BACKGROUND, NAMES, 128.0, ["up"])
    with pytest.raises(RtbciError, match="C3"):
        add_imagery(BACKGROUND, list("abcd"), 128.0)
