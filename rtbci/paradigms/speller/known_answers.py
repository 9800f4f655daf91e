"""Whether a person's answers to questions with known answers are above chance."""

from collections import Counter
from collections.abc import Sequence
from math import comb, factorial, perm

_SIGNIFICANT = 0.05  # the p-value below which the answers count as above chance


def against_chance(checks: Sequence[tuple[str, str]]) -> str:
    """The verdict on pairs of a true and a given answer. The given one is empty where there was none."""
    if not checks:
        return "No question had a known answer, so nothing shows that the person can answer."
    answered = [(truth, given) for truth, given in checks if given]
    n_right = sum(truth == given for truth, given in answered)
    chance = shuffled_chance(answered)
    verdict = "is above chance" if chance < _SIGNIFICANT else "is not shown to be above chance"
    counts = f"{n_right} right, {len(answered) - n_right} wrong and {len(checks) - len(answered)} unanswered"
    text = f"With known answers: {counts}, which {verdict} (p = {chance:.2g})."
    if len({truth for truth, _ in checks}) == 1:
        text += f" Every true answer was {checks[0][0]!r}, so ask as many with another."
    return text


def shuffled_chance(answered: Sequence[tuple[str, str]]) -> float:
    """The exact share of all orders of the given answers that have as many right, or more.

    So a person who favours one answer gains nothing by it. For two answers, this is Fisher's one-sided test.
    """
    n_right = sum(truth == given for truth, given in answered)
    if not n_right:
        return 1.0
    n_given = Counter(given for _, given in answered)
    # ways[k] counts the ways to pair k given answers with questions that they answer rightly (a rook polynomial).
    ways = [1]
    for answer, n_true in Counter(truth for truth, _ in answered).items():
        own = [comb(n_true, k) * perm(n_given[answer], k) for k in range(n_true + 1)]
        product = [0] * (len(ways) + n_true)
        for i, earlier in enumerate(ways):
            for j, added in enumerate(own):
                product[i + j] += earlier * added
        ways = product
    # By inclusion and exclusion, in whole numbers.
    n = len(answered)
    n_orders = sum(
        (-1) ** (k - n_right) * comb(k - 1, n_right - 1) * ways[k] * factorial(n - k) for k in range(n_right, n + 1)
    )
    return n_orders / factorial(n)
