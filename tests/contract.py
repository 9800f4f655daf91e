"""The contract of every stateful stage."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st


def check_contract(make, samples, reference, *, rtol=1e-9, atol=1e-9):
    """`make()` gives a fresh function from a chunk of `samples` to an array of rows.

    It must equal `reference` however the samples are chunked, take empty chunks, and leave its input alone.
    """
    original = samples.copy()
    np.testing.assert_allclose(make()(samples), reference, rtol=rtol, atol=atol)

    @given(st.lists(st.integers(0, len(samples)), max_size=12))
    def any_chunking(cuts):
        process = make()
        chunks = np.split(samples, sorted([0, *cuts, *cuts[:1]]))  # repeated cuts make empty chunks
        np.testing.assert_allclose(
            np.concatenate([process(chunk) for chunk in chunks]), reference, rtol=rtol, atol=atol
        )

    any_chunking()
    np.testing.assert_array_equal(samples, original)
