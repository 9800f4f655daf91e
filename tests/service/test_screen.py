"""What flashes, in real browsers."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

import rtbci
from rtbci.cli.benchmark.process import ServiceProcess
from rtbci.decoding.p300.model import load_response
from rtbci.io import lsl
from rtbci.io.files import Recording
from rtbci.io.files.outputs import read_outputs
from rtbci.offline import monitor_lag
from rtbci.offline.speller import train_speller
from rtbci.paradigms.screen import CONFIRMED
from rtbci.simulate.person import CAP, SFREQ, simulate_person
from tests.helpers import wait_for
from tools import flashes, frames
from tools.browser import FIREFOX, chromium, chromium_path

pytestmark = pytest.mark.skipif(not chromium_path(), reason="needs Chromium on the PATH, or in RTBCI_CHROMIUM")
expect.set_options(timeout=60_000)
# How many pictures the frames after `act` show.
PICTURES = """async (act) => {
    const seen = new Set(), frame = () => new Promise(requestAnimationFrame);
    if (act === "click") dispatchEvent(new PointerEvent("pointerdown"));
    if (act === "Escape") document.body.dispatchEvent(new KeyboardEvent("keydown", { key: act, bubbles: true }));
    for (let i = 0; i < 20; i++) {
        await frame();
        seen.add(scene.getContext("2d").getImageData(0.14 * scene.width - 30, 0.53 * scene.height - 50, 1, 1).data[0]);
    }
    return seen.size;
}"""


@pytest.mark.parametrize(("browser", "hertz"), [("chromium", 144), ("firefox", 75)])
def test_frequencies_and_onsets_are_those_of_the_drawn_frames(browser, hertz, tmp_path, monkeypatch):
    if browser == "firefox" and not FIREFOX:
        pytest.skip("needs Firefox on the PATH")
    lsl.load()
    seen, path, _ = frames.film(browser, hertz, tmp_path)
    np.testing.assert_allclose(frames.flicker_hz(seen), [12.8, 13.6, 14.4, 7.6], atol=0.02)
    errors = frames.onset_errors(seen, path)
    assert len(errors) >= 8 and abs(np.median(errors)) < 0.6

    recording, start = rtbci.read(path), read_outputs(path, []).eeg_start
    shown = np.searchsorted(seen[:, 0] + 1 / hertz + 0.03, start + recording.times) - 1
    with_light = replace(recording, samples=np.column_stack([seen[shown, 1], recording.samples[:, 1:]]))
    monkeypatch.setattr(monitor_lag, "read", lambda path: with_light)
    assert monitor_lag.recorded_lags(path, recording.ch_names[0])[1] == pytest.approx(0.03, abs=0.007)


def go_on_until(operator, element, words):
    """On a busy machine the page may stall, which rightly pauses the flashing."""

    def is_shown():
        operator.evaluate("document.getElementById('start').click()")  # only while it says Resume can it be pressed
        operator.wait_for_timeout(300)
        return words in element.text_content()

    wait_for(is_shown, 300)


def test_the_maze_from_the_start_page_and_the_ways_to_stop_it(rig, tmp_path, open_page):
    config = rtbci.load_config("default", {"output.prefix": f"{rig.name}out"})
    with ServiceProcess(config, "nobody", ["--study", str(tmp_path), f"--set=output.prefix={rig.name}out"]) as service:
        service.wait_until(lambda status: True)
        operator, participant = open_page(service.port), open_page(service.port, "participant")
        operator.fill("#participant", "P01")
        for field, value in {"protocol": "ssvep", "use": "maze", "stream": "/simulated"}.items():
            operator.select_option(f"#{field}", value)
        operator.click("#open")
        expect(operator.locator("#allow")).to_be_visible()
        expect(operator.locator("#start")).to_be_disabled()
        expect(participant.locator("#scene")).to_have_attribute("data-scene", "keys")  # their coming is no flicker
        assert participant.evaluate(PICTURES) == 1
        operator.click("#allow")
        for act in ("Escape", "click", None):
            operator.click("#start")
            expect(participant.locator("#needs")).to_contain_text("Escape")
            assert participant.evaluate(PICTURES) > 5
            if act:
                assert participant.evaluate(PICTURES, act) == 1
                expect(operator.locator("#start-word")).to_have_text("Resume")
        go_on_until(operator, participant.locator("#instruction"), "Thank you")
        operator.get_by_role("button", name="Summary").click()
        expect(operator.locator("#outcome")).to_contain_text(re.compile("The maze was solved.*no person"))
        expect(operator.locator("#stream")).not_to_contain_text("simulated-participant")

        operator.click("#edit")
        operator.locator("#keys [name=hz]").first.fill("13.5")
        operator.fill("#name", "mine")
        operator.click("#save")
        expect(operator.locator("#keys-error")).to_contain_text("too close")
        operator.locator("#keys [name=hz]").first.fill("12")
        operator.click("#save")
        expect(operator.locator("#protocol")).to_have_value("mine")
    assert rtbci.load_config(tmp_path / "protocols" / "mine.toml").ssvep.keys["left"] == 12
    assert CONFIRMED in [text for _, text in rtbci.read(next(tmp_path.rglob("*.xdf"))).markers]


def test_no_feedback_display_flashes_and_a_bright_one_would():
    rows = flashes.scenes_of(Recording.regular(simulate_person(40)[0], CAP, SFREQ), "alpha", 6)
    jumps = [
        (time, scene | {"above": 9 - 18 * (time * 5 % 1 < 0.5), "reward": time * 5 % 1 > 0.5}) for time, scene in rows
    ]
    with chromium() as browser:
        assert all(flashes.flashing_share(browser, jumps, name) < 0.028 for name in ("circle", "bar", "video"))
        assert flashes.flashing_share(browser, jumps, "circle", is_bright=True) > 0.1


def test_copying_in_the_browser_is_scored_kept_and_can_be_trained_on(rig, tmp_path, open_page):
    own = [f"--set={one}" for one in (f"output.prefix={rig.name}out", "speller.text=HI", "speller.longest_s=120")]
    with ServiceProcess(rtbci.load_config("default"), "nobody", ["--study", str(tmp_path), *own]) as service:
        service.wait_until(lambda status: True)
        operator, participant = open_page(service.port), open_page(service.port, "participant")
        operator.fill("#participant", "P01")
        for field, value in {"protocol": "speller", "use": "copy", "stream": "/simulated"}.items():
            operator.select_option(f"#{field}", value)
        for button in ("open", "allow", "start"):
            operator.click(f"#{button}", timeout=120_000)
        go_on_until(operator, participant.locator("#typed"), "H")
        participant.reload()
        expect(participant.locator("#typed")).to_have_text("H")
        operator.get_by_role("button", name="Resume").click()
        go_on_until(operator, participant.locator("#typed"), "HI")
        operator.get_by_role("button", name="See the summary").click()
        expect(operator.locator("#outcome")).to_contain_text("Typed: “HI”. 2 of 2 hit")
        expect(operator.locator("#outcome")).to_contain_text("What was learnt is among the decoders")
        expect(operator.locator("#model option")).to_have_count(4)

        (model,) = tmp_path.rglob("*.npz")
        assert load_response(model).response.n_epochs
        model.unlink()  # as if the service had crashed before it saved
        operator.reload()
        operator.click("#train")
        expect(operator.locator("#verdict")).to_contain_text("among the decoders")
        assert load_response(model).response.n_epochs
    recording = rtbci.read(next(tmp_path.rglob("*.xdf")))
    assert "2 of 2" in train_speller([recording], rtbci.load_config("speller"))[1]
