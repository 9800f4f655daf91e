import subprocess
import sys

import pytest

WARM_UP = """
import gc
import numba, numpy as np, rtbci
from rtbci.service.warmup import warm_sample_lane, warm_hop_lane
from rtbci.simulate.person import CAP, SFREQ, simulate_person

def compiled():
    kernels = [thing for thing in gc.get_objects() if isinstance(thing, numba.core.dispatcher.Dispatcher)]
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

def warmed(config, names, sfreq):
    pipeline = rtbci.Pipeline(config, names, sfreq)
    in_sample_lane = [name for name, stage in pipeline.stages.items() if stage.lane == "sample"]
    warm_hop_lane(config)
    warm_sample_lane(rtbci.Pipeline(config.only(*in_sample_lane), names, sfreq))
    return compiled(), pipeline
"""
BROKEN_CAP = """
config = rtbci.load_config("default", {"connectivity.measures": ["gpdc", "ddtf"], "preprocess.reference": "average"})
before, pipeline = warmed(config, [f"ch{i}" for i in range(SIZE)], 500.0)
samples = np.random.default_rng(0).laplace(size=(5000, SIZE))
samples[1000:2000, 1], samples[3000] = 0, np.nan
for part in np.split(np.delete(np.arange(5000), range(4000, 4010)), [1, 2, 9, *range(20, 4900, 7)]):
    pipeline.process(samples[part], part / 500)
"""
A_PERSON_WHO_BLINKS = """
samples = simulate_person(25)[0]
before, pipeline = warmed(rtbci.load_config("link-feedback"), CAP, SFREQ)
assert pipeline.process(samples)["repair"].values[:, 0].any()
"""


@pytest.mark.parametrize(
    "run", [f"SIZE = 5{BROKEN_CAP}", f"SIZE = 70{BROKEN_CAP}", A_PERSON_WHO_BLINKS], ids=["small", "dense", "blinks"]
)
def test_no_kernel_is_compiled_after_the_warm_up(run):
    check = f"{WARM_UP}{run}print(len(before) > 5, compiled() - before)"
    result = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True)
    assert result.stdout == "True set()\n", result.stderr
