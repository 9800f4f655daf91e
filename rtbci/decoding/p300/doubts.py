"""Selections that got no answer. Noise could explain them, so they are kept apart from what has been learnt."""

from collections import deque
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from rtbci.arrays import FloatArray
from rtbci.decoding.p300.response import Judge, Response, Sums

_MAX_HELD = 4  # selections
_CONFIRMED = 0.9  # the probability that some key was attended to


class Doubts:
    """The last few selections that got no answer.

    They hint where to look next, and are learnt only if a later answer confirms them. A wrong hint makes no false
    answer likelier, since the next selection must convince by its own flashes.
    """

    def __init__(self) -> None:
        self._held = deque[tuple[Sums, FloatArray]](maxlen=_MAX_HELD)

    def add(self, sums: Sums, shares: FloatArray, response: Response) -> None:
        """Hold a selection, with each key's probability."""
        # While little is known, no answer more likely means too little evidence than a look away.
        known_share = self.guess(response).known_share
        self._held.append((sums, shares / (shares.sum() + 1e-9) ** (1 - known_share)))

    def guess(self, response: Response) -> Response:
        """A copy of `response` with the hints added."""
        guess = replace(response)
        for sums, believed in self._held:
            guess.learn(believed @ sums.totals, float(believed @ sums.weights))
        return guess

    def settle(self, response: Response, expected: FloatArray) -> None:
        """Add to `response` the held selections that it now confirms. The others stay hints.

        Call it once `response` has learnt from an answer. `expected` is each key's prior probability.
        """
        if not self._held:
            return
        judge = Judge(response)
        held = list(self._held)
        self._held.clear()
        for sums, believed in held:
            shares = softmax(np.append(judge.evidence(sums) + np.log(expected + 1e-300), 0))[:-1]
            if shares.sum() >= _CONFIRMED:
                response.learn(shares @ sums.totals, float(shares @ sums.weights))
            else:
                self._held.append((sums, believed))
