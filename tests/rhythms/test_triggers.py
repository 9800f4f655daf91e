import numpy as np
import pytest

from rtbci.io import lsl
from rtbci.io.files.outputs import read_outputs
from tests.helpers import wait_for
from tests.rhythms.test_rhythms import ALONE, brain, made, truth
from tests.service.conftest import rig  # noqa: F401


def errors_deg(times, samples, sfreq, wanted_deg):
    landed = np.interp(times, np.arange(len(samples)) / sfreq, truth(samples, sfreq))
    return np.degrees(np.angle(landed * np.exp(-1j * np.radians(wanted_deg))))


@pytest.mark.parametrize(("phase_deg", "device_delay_s"), [(0, 0), (180, 0.03), (-90, 0.06)])
@pytest.mark.slow
def test_triggers_land_on_their_phase_when_the_rhythm_is_strong(phase_deg, device_delay_s):
    samples = brain(120, 250, hertz=10.6)
    own = {"rhythm": "alpha:Oz", "phase_deg": phase_deg, "device_delay_s": device_delay_s, "least_interval_s": 0.3}
    times = made(["Oz"], 250, triggers=own).process(samples)["triggers"].times
    errors = errors_deg(times + device_delay_s, samples[:, 0], 250, phase_deg)
    assert len(times) > 100 and times[0] > 20 and np.diff(times).min() >= 0.3
    assert abs(errors.mean()) < 8 and errors.std() < 35
    size = np.abs(truth(samples[:, 0], 250))
    assert np.mean(size[(times * 250).astype(int).clip(max=len(size) - 1)] > np.median(size)) > 0.7


def test_any_chunking_gives_the_same_triggers():
    samples, own = brain(6, 250), {"rhythm": "alpha:Oz", "above_uv": 5, "least_interval_s": 0.2}
    whole, pipeline = (
        made(["Oz"], 250, triggers=own).process(samples)["triggers"].times,
        made(["Oz"], 250, triggers=own),
    )
    pieces = [pipeline.process(part)["triggers"].times for part in np.array_split(samples, 211)]
    assert len(whole) > 10
    np.testing.assert_allclose(np.concatenate(pieces), whole)


def test_none_in_an_artifact_on_a_flat_lead_or_outside_training():
    samples = brain(30, 250, 4)
    samples[2500] += 3000
    samples[3750:4250, 0] = 0
    blocks = [{"kind": kind, "seconds": s} for kind, s in (("baseline", 5), ("training", 22), ("rest", 9))]
    own = {"rhythm": "alpha:Oz", "above_uv": 0, "least_interval_s": 0.05}
    pipeline = made(
        ["Oz", "O1", "O2", "Pz"], 250, triggers=own, feedback={"value": "envelope/alpha:O1", "blocks": blocks}
    )
    pipeline.mark(22, "rtbci:pause")
    pipeline.mark(24, "rtbci:start")
    times = pipeline.process(samples)["triggers"].times
    # A flat lead is known once a whole block of a quarter of a second has been flat.
    counts = np.histogram(times, [0, 5, 10.01, 10.9, 15.5, 19, 22.03, 24, 29.03, 30])[0]
    assert not counts[::2].any() and (counts[1::2] > 15).all(), counts


def test_live_they_wait_for_their_moment_and_a_backlog_fires_none(rig, tmp_path):  # noqa: F811
    samples = brain(100, 250)
    sender = rig.send(labels=["Oz"], samples=samples)
    own = {"rhythm": "alpha:Oz", "above_uv": 10, "least_interval_s": 0.15}
    triggers = rig.serve(ALONE | {"triggers": own}, record=tmp_path).listen()["triggers"]
    wait_for(lambda: len(triggers.stamps) > 25)
    sender.is_holding, held_at = True, lsl.now()
    wait_for(lambda: lsl.now() > held_at + 1.5)
    sender.is_holding = False
    wait_for(lambda: triggers.stamps[-1] > held_at + 2)
    rig.close()
    stamps = np.array(triggers.stamps)
    assert min(triggers.latencies) >= 0 and not ((held_at + 0.25 < stamps) & (stamps < held_at + 1.4)).any()
    sent = read_outputs(next(tmp_path.iterdir())).blocks["triggers"].times
    np.testing.assert_allclose(sent[(sent > stamps[0] - 1e-4) & (sent < stamps[-1] + 1e-4)], stamps, rtol=0, atol=1e-6)
    assert np.median(np.abs(errors_deg(stamps - sender.started_at, samples[:, 0], 250, 0))) < 40
