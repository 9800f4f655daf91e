"""The preset `published` against a slow and literal reading of Bagh, Kopp and Jahanian Najafabadi."""

import numpy as np
import pytest

import rtbci
from rtbci.connectivity.models.published import RollingAic
from rtbci.connectivity.sources.unmixer import Unmixer
from rtbci.io.files import Recording
from rtbci.simulate.network import simulate_network
from tests.connectivity.test_models import plain_ridge, process_of_order
from tests.helpers import pipeline, rtbci_command
from tools.accuracy.agreement import UNTOUCHED
from tools.references import scot_bands, scot_fit

BAND = {"connectivity.bands": {"alpha": [8, 12]}, "connectivity.nfft": 100}


def published(n_channels=8, **settings):
    overrides = UNTOUCHED | BAND | {f"connectivity.{key}": value for key, value in settings.items()}
    made = pipeline(overrides, [f"E{i}" for i in range(n_channels)], 256, "published")
    return made, made.stages["connectivity"]


def residuals(window, first, order, delta):
    rows = np.arange(first, len(window))
    lags = np.hstack([window[rows - lag] for lag in range(1, order + 1)])
    return window[rows] - lags @ plain_ridge(window, rows, order, delta**2)


def test_the_window_slides_by_rotations_and_gives_scots_pdc():
    samples = simulate_network(8, 20).samples.astype(float)
    made, stage = published(order=5, delta=0.12, space="sensors")
    found = made.process(samples)["pdc"].values[-1].reshape(1, 8, 8)
    np.testing.assert_allclose(
        found, scot_bands(scot_fit(samples[-512:], 5, 0.12), "pdc", 256, [(8, 12)], 100), atol=1e-5
    )
    assert stage.models.window_model.n_rebuilds == 1 and stage.solver == "Givens QR"


def test_lost_samples_leave_the_sliding_window():
    samples = simulate_network(8, 12).samples.astype(float)
    samples[1500:1506] = np.nan
    both = [
        published(order=3, delta=2.0, space="sensors", recipe=recipe)[0].process(samples)["pdc"].values
        for recipe in ("published", "rtbci")
    ]
    np.testing.assert_allclose(*both, atol=1e-5)


def test_delta_follows_adam_on_the_mean_squared_residual():
    samples = simulate_network(8, 6).samples.astype(float)
    made, stage = published(order=2, space="sensors")
    stage.models.window_model.delta = delta = 20.0
    mean = square = 0.0
    made.process(samples[:512])
    for step, stop in enumerate(range(576, len(samples), 64), 1):
        made.process(samples[stop - 64 : stop])
        up, down = (np.mean(residuals(samples[stop - 512 : stop], 2, 2, delta + h) ** 2) for h in (0.01, -0.01))
        slope = (up - down) / 0.02
        mean, square = 0.6 * mean + 0.4 * slope, 0.6 * square + 0.4 * slope**2
        delta -= 0.1 * mean / (1 - 0.6**step) / (np.sqrt(square / (1 - 0.6**step)) + 1e-8)
        assert stage.models.window_model.delta == pytest.approx(delta, abs=1e-6)
    assert delta < 19


def test_the_order_moves_to_the_lowest_plain_aic_among_the_candidates(monkeypatch):
    samples = 10 * np.vstack([process_of_order(lags, 1536, np.random.default_rng(lags))[1] for lags in (2, 4, 2)])
    made, stage = published(delta=0.12, space="sensors")
    tried, candidates, chosen = [], RollingAic.candidates, []
    monkeypatch.setattr(RollingAic, "candidates", lambda *given: tried.append(candidates(*given)) or tried[-1])
    made.process(samples[:448])
    for stop in range(512, len(samples), 64):
        made.process(samples[stop - 64 : stop])
        window, first = samples[stop - 512 : stop], stage.models.window_model._sliding.qr.order

        def aic(order, window=window, first=first):
            errors = residuals(window, first, order, 0.12)
            return np.linalg.slogdet(errors.T @ errors / len(errors))[1] + 2 * order * 64 / len(errors)

        assert stage.models.order == min(tried[-1], key=aic)
        chosen.append(stage.models.order)
    assert {2, 4} <= set(chosen) and {3, 7} <= set(map(len, tried))


def test_the_search_widens_only_when_the_mean_or_the_spread_jumps():
    search, wave = RollingAic(30), np.sin(np.arange(200.0))
    search.order = 10
    calm = [search.candidates(wave * (1 + 0.5**hop) + 0.5**hop) for hop in range(20)]
    assert set(calm) == {range(9, 12)}
    assert search.candidates(wave + 5) == search.candidates(9 * wave + 5) == range(5, 16)


def test_the_ica_starts_from_the_last_unmixing():
    rng, unmixer = np.random.default_rng(0), Unmixer(5, anchor=0.0, rotation=np.linalg.qr(np.tri(5))[0])
    unmixer.whiten(np.cov(rng.standard_normal((5, 8))))
    unmixer.settle()
    last, mixing = unmixer.current.matrix, unmixer.current.mixing
    gains = np.array([1, 2, 0.5, 4, 1])  # the same sources, now of other sizes
    unmixer.whiten_near_last(mixing * gains**2 @ mixing.T)
    unmixer.settle()
    np.testing.assert_allclose(unmixer.current.matrix, last / gains[:, None], atol=1e-9)


def test_an_average_reference_does_not_stop_the_order_search():
    samples = 10 * process_of_order(3, 3000, np.random.default_rng(0))[1]
    made, stage = published(9)
    assert np.isfinite(made.process(np.column_stack([samples, -samples.sum(axis=1)]))["pdc"].values).all()
    assert stage.models.order == 3


@pytest.mark.parametrize(
    ("preset", "n_channels", "is_told"), [("published", 32, True), ("published", 12, False), ("default", 32, False)]
)
def test_fitting_noise_and_wandering_are_told(preset, n_channels, is_told):
    simulation = simulate_network(n_channels, 14, seed=3)
    made = pipeline(BAND | {"tvar.enabled": False}, simulation.ch_names, 256, preset)
    made.process(simulation.samples)
    assert [words in " ".join(made.problems) for words in ("fits noise", "wander between")] == [is_told] * 2


@pytest.mark.slow
def test_analyze_tells_them_too(tmp_path):
    simulation = simulate_network(32, 12)
    recording = Recording.regular(simulation.samples, simulation.ch_names, 256)
    recording.to_mne().save(tmp_path / "dense_raw.fif", verbose="error")
    said = rtbci_command("analyze", tmp_path / "dense_raw.fif", "--config", "published", "--out", tmp_path).stdout
    assert "fits noise" in said and "wander between electrodes" in said
    with pytest.warns(UserWarning, match="fits noise|wander"):
        rtbci.analyze(recording, "published")
