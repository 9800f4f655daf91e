"""Welch's standard error and degrees of freedom, for means whose groups differ in size and spread."""

import numpy as np

from rtbci.arrays import FloatArray


def welch_error(variances: FloatArray, counts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The standard error of a difference of means, and its degrees of freedom. The groups lie along the first axis.

    `variances` are those of the groups' means, and `counts` the sizes of the groups. One group gives Student's values.
    """
    total = variances.sum(axis=0)
    with np.errstate(all="ignore"):
        return np.sqrt(total), total**2 / (variances**2 / (counts - 1)).sum(axis=0)
