"""Which key the person is looking at, if any, and since when: the forward pass of a hidden semi-Markov model."""

import numpy as np

from rtbci.arrays import FloatArray

# The chance in one step that a look begins, that it ends, and that another key follows it at once.
_BEGINS = 0.01
_ENDS = 1 / 12
_GOES_ON_TO_A_KEY = 0.8
_NEVER = -1e9  # the log probability that stands for impossible


class Looks:
    """The probability of a look at each key, by the step at which it began.

    Probabilities are kept as logarithms. Arrays are (n_keys, n_steps), with the newest step last.
    """

    def __init__(self, n_keys: int, n_steps: int) -> None:
        self._shape = n_keys, n_steps
        self._lasted = np.arange(n_steps)[::-1] * np.log1p(-_ENDS)
        self.forget()

    def forget(self) -> None:
        """Return to the state in which no key is looked at."""
        self._began, self._since = np.full((2, *self._shape), _NEVER)
        self._resting = 0.0
        self.beliefs = np.zeros(self._shape)  # the most that each step was ever believed to be a look at each key

    def step(self, ratios: FloatArray) -> FloatArray:
        """Each key's log odds of being looked at now.

        `ratios` say how much likelier the EEG from each step on is with a look at each key than with none.
        """
        add = np.logaddexp
        n_keys = len(ratios)
        ended = add.reduce(self._since, axis=None) + np.log(_ENDS)
        begins = add(self._resting + np.log(_BEGINS), ended + np.log(_GOES_ON_TO_A_KEY)) - np.log(n_keys)
        resting = add(self._resting + np.log1p(-_BEGINS), ended + np.log1p(-_GOES_ON_TO_A_KEY))
        # A look that has outlasted the window goes on as a new one.
        began = np.column_stack([self._began[:, 1:], add(begins, self._since[:, 0] + np.log1p(-_ENDS))])
        since = began + ratios + self._lasted
        total = add(resting, add.reduce(since, axis=None))
        self._began = np.maximum(began - total, _NEVER)
        self._since = since - total
        self._resting = resting - total
        earlier = np.column_stack([self.beliefs[:, 1:], np.zeros(n_keys)])
        self.beliefs = np.maximum(earlier, np.exp(self._since).cumsum(axis=1))
        now = add.reduce(self._since, axis=1)
        return now - add.reduce(np.where(np.eye(n_keys, dtype=bool), self._resting, now), axis=1)
