"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import rtbci
from rtbci.io import lsl
from rtbci.io.files import Recording
from rtbci.io.files.outputs import read_outputs
from rtbci.io.outlet import Outlet
from rtbci.io.xdf import FILE_START, XdfStream
from rtbci.io.xdf_description import description_of
from rtbci.offline.report.stored import Stored
from rtbci.offline.train import train
from rtbci.pipeline.config import Config
from rtbci.signal.channels.columns import Channel
from rtbci.signal.streams import Stream
from rtbci.simulate.person import CAP, SFREQ, simulate_person
from rtbci.web import http
from rtbci.web.console_routes import FILES
from tests.decoding.cases import SIDES, sessions
from tests.helpers import NAMES, eeg, rtbci_command, wait_for
from tests.service.conftest import open_page, rig  # noqa: F401
from tools import reference
from tools.decoding.recordings import excerpt

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}
README = PAGES[ROOT / "README.md"]


def blocks_of(language, text):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def examples(language):
    """All but the README's, which needs a service."""
    pages = {path.stem: text for path, text in PAGES.items() if text is not README and path.stem != "own-code"}
    return [pytest.param(code, id=name) for name, text in pages.items() for code in blocks_of(language, text)]


@pytest.fixture(scope="module")
def users_folder(tmp_path_factory):
    """With the files that the examples name."""
    folder, samples = tmp_path_factory.mktemp("docs"), eeg(4)
    mne.io.RawArray(1e-6 * samples.T, mne.create_info(NAMES, 250, "eeg"), verbose="error").export(
        folder / "recording.edf"
    )
    np.savetxt(folder / "table.csv", samples / 1000, delimiter=",", header=",".join(NAMES), comments="")
    stream = XdfStream(1, "amp", "EEG", 250, "float32", description_of([Channel(name) for name in NAMES]))
    chunks = FILE_START, stream.header(), stream.clock_offset(0, 0), stream.samples(np.arange(1000) / 250, samples)
    (folder / "session.xdf").write_bytes(b"".join(chunks) + stream.footer())
    for number, run in enumerate([excerpt(sessions()[0], 0, 64), excerpt(sessions()[0], 64, 128), sessions()[1]], 1):
        raw = mne.io.RawArray(1e-6 * run.samples.T, mne.create_info(run.ch_names, run.sfreq, "eeg"), verbose="error")
        cues = {time: f"T{SIDES.index(text) + 1}" for time, text in run.markers if text in SIDES}
        raw.set_annotations(mne.Annotations(list(cues), 0, list(cues.values()))).export(folder / f"run{number}.edf")
    return folder


@pytest.mark.parametrize("code", examples("python"))
@pytest.mark.slow
def test_python_examples(code, users_folder, monkeypatch):
    monkeypatch.chdir(users_folder)
    given = {
        "__name__": "example",
        "rtbci": rtbci,
        "samples": eeg(1, 2),
    }
    names = dict(given)
    exec(code, names)
    assert {"pdc", "Magnitude", "Eyes", "recording", "estimates", "evoked"} & set(names)


@pytest.mark.parametrize("code", examples("toml"))
def test_config_examples(code, tmp_path):
    (tmp_path / "c.toml").write_text(code, encoding="utf-8")
    config = rtbci.load_config(tmp_path / "c.toml")
    blocks = rtbci.Pipeline(config, CAP, SFREQ).process(simulate_person(4)[0])
    asked = {"feedback": config.feedback.value, "envelope": config.rhythms.enabled, "trgc": "trgc" in code}
    asked["scene"] = config.paradigm
    assert any(asked.values()) and all(len(blocks[name].times) for name, is_asked in asked.items() if is_asked)


def test_the_examples_of_own_stages(users_folder, monkeypatch):
    monkeypatch.chdir(users_folder)
    page = PAGES[ROOT / "docs/guides/own-code.md"]
    Path("mine.py").write_text("\n".join(blocks_of("python", page)), encoding="utf-8")
    Path("mine.toml").write_text("\n".join(blocks_of("toml", page)[:2]), encoding="utf-8")
    blocks = rtbci.analyze("recording.edf", "mine.toml")
    step = Recording.regular(eeg(4) / 100 + 5 * (np.arange(1000) > 300)[:, None], NAMES, 250, [(1.0, "T1")])
    own = {"stages.response.use": "mine.py:Response", "preprocess.highpass_hz": 0}
    np.testing.assert_allclose(rtbci.analyze(step, rtbci.load_config("default", own))["response"].values, 5, atol=0.2)
    assert blocks["spread"].labels == blocks["square"].labels == NAMES
    assert len(blocks["square"].times) == 1000 and len(blocks["feedback"].times) == len(blocks["spread"].times) > 5
    windows = eeg(24).reshape(12, 500, 8) * np.tile([1, 3], 6)[:, None, None]
    assert runpy.run_path("mine.py")["decoder"](windows, [0, 1] * 6).score(windows, [0, 1] * 6) == 1
    Path("own.toml").write_text(blocks_of("toml", page)[2], encoding="utf-8")
    assert train(["run1.edf", "run2.edf"], "own.toml", "T1=left,T2=right").scores.accuracy > 0.7


def test_a_built_in_stage_is_one_file_and_one_line(tmp_path, monkeypatch):
    (tmp_path / "magnitude.py").write_text(
        blocks_of("python", PAGES[ROOT / "docs/reference/architecture.md"])[0], "utf-8"
    )
    monkeypatch.syspath_prepend(tmp_path)
    from magnitude import MagnitudeSettings

    class Wider(Config):
        magnitude: MagnitudeSettings = MagnitudeSettings()

    config = Wider(magnitude={"enabled": True}, preprocess={"highpass_hz": 0, "notch_hz": 0})
    np.testing.assert_allclose(rtbci.Pipeline(config, NAMES, 250).process(eeg(1))["magnitude"].values, np.abs(eeg(1)))


def test_a_paradigm_is_one_file_and_one_scene(tmp_path, monkeypatch, rig, open_page):  # noqa: F811
    page = PAGES[ROOT / "docs/reference/architecture.md"]
    (tmp_path / "eyes.py").write_text(blocks_of("python", page)[1], "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    from eyes import EyesSettings

    class Wider(Config):
        eyes: EyesSettings = EyesSettings()

    config = Wider(eyes={"trials": 2}, connectivity={"enabled": False}, output={"prefix": f"{rig.name}out"})
    rig.send()
    rig.start(config, record=tmp_path / "recordings")
    scenes = (FILES / "scenes.js").read_text("utf-8") + blocks_of("js", page)[0]
    with http.serving(rig.service, listener := http.bind(0)):
        participant, operator = (open_page(listener.getsockname()[1], path) for path in ("docs", ""))
        participant.route("**/scenes.js", lambda route: route.fulfill(body=scenes, content_type="text/javascript"))
        participant.goto(f"{http.address_of(listener)}/participant")
        operator.click("#start")
        participant.get_by_text("Keep your eyes open.").wait_for()
        participant.get_by_text("Thank you").wait_for()
        is_lit = "(c => c.getContext('2d').getImageData(c.width - 5, c.height - 5, 1, 1).data[3])(scene)"
        assert participant.evaluate(is_lit) == 255
    path = rig.until(lambda status: status.recording.closed).recording.path
    assert [text for _, text in rtbci.read(path).markers] == ["rtbci:start", "eyes:closed", "eyes:open", "finished"]
    assert Stored("", config, read_outputs(path)).account().outcome == "It ran to its end."


# What a command must have made, by its line's last word; or have said, by its name.
MADE = {
    "cued-events": "events.csv",
    "results": "clusters.csv",
    "me.npz": "",
    "report.html": "",
    "links.csv": "",
    "tuned.toml": "",
}
SAID = {
    "train": "is better than chance",
    "evaluate": "accuracy",
    "run": "Publishing|No run is open",
    "doctor": "32 ",
    "streams": "EEG",
}
WITH_COMMANDS = [path for path, text in PAGES.items() if re.search("^rtbci ", "".join(blocks_of("sh", text)), re.M)]


@pytest.mark.parametrize("page", WITH_COMMANDS, ids=lambda path: path.stem)
def test_every_command_of_a_page_runs(page, users_folder, rig, tmp_path, monkeypatch):  # noqa: F811
    """Each for seconds, on names and ports of its own."""
    monkeypatch.chdir(shutil.copytree(users_folder, tmp_path / "work"))
    samples, markers = simulate_person(120)
    rig.send(labels=CAP, sfreq=SFREQ, samples=samples)
    shutil.copytree(ROOT / "tests/formats/study-0.2", "mystudy")
    shutil.copytree(ROOT / "tests/formats/study-0.3-practice/sub-P01/ses-01/eeg", "mystudy/practice")
    briefly = {
        "doctor": ["--port=0", "--seconds=3"],
        "run": ["--port=0", "--seconds=4", f"--set=output.prefix={rig.name}o"],
        "bench": ["--seconds=2", "--warm-up=2", "--no-recommend"],
    }
    for line in re.findall("^rtbci (.*)", "".join(blocks_of("sh", PAGES[page])), re.M):
        name, *arguments = shlex.split(line.replace(" amp", f" {rig.name}"), comments=True)
        if name in ("replay", "board"):  # they send until they are ended
            with subprocess.Popen([sys.executable, "-m", "rtbci", name, *arguments, f"--name={rig.name}2"]) as sender:
                found = lsl.load().resolve_byprop("name", f"{rig.name}2", timeout=120)
                sender.kill()
            assert found
            continue
        done = rtbci_command(name, *arguments, *briefly.get(name, []))
        said = done.stdout + done.stderr
        assert done.returncode in ((0, 1) if name in ("doctor", "bench") else (0,)), said  # those judge the timing
        assert re.search(SAID.get(name, ""), said) and "Traceback" not in said, said
        assert arguments[-1:] not in [[word] for word in MADE] or Path(arguments[-1], MADE[arguments[-1]]).is_file()
        if "--record" in arguments:
            shutil.rmtree("cued", ignore_errors=True)
            Path("cued").mkdir()
            Recording.regular(samples, CAP, SFREQ, markers).to_mne().save("cued/p_raw.fif", verbose="error")
    if page.stem == "tutorial":
        rows = pd.read_csv("cued-events/events.csv").query(
            "label == 'alpha:C4' and 1 < time_s < 3 and measure == 'power'"
        )
        assert rows.groupby("condition")["change"].mean().diff().iloc[-1] > 1
        assert len(pd.read_csv("mystudy/practice/blocks.csv")) == 2


@pytest.mark.slow
def test_the_worked_example_on_real_recordings(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("S007").mkdir()
    for run in ("03", "07", "11"):
        shutil.copy(data / "eegmmidb" / f"S007R{run}.edf", "S007")
    (line,) = blocks_of("console", PAGES[ROOT / "docs/guides/recordings.md"])
    assert rtbci_command(*shlex.split(line)[1:]).returncode == 0
    falls = pd.read_csv("fists/clusters.csv").query("measure == 'power' and sign == -1 and p <= 0.05")
    falls = falls.set_index("contrast")
    assert falls.label[["right", "left-right"]].tolist() == ["beta:CP3", "beta:CP4"]
    assert "beta:C4" in falls.extent["left-right"] and falls.extent["left"].count("beta:") > 20


def test_the_client_example(rig):  # noqa: F811
    rig.send(labels=["Oz", "Pz"])
    rig.serve(preset="alpha").until_state("running")
    (code,) = blocks_of("python", README)
    own_name = code.replace("rtbci-envelope", f"{rig.config.output.prefix}-envelope")
    result = subprocess.run([sys.executable, "-c", own_name], capture_output=True, text=True, timeout=120)
    assert len(re.findall(r" s  \d+\.\d uV\n", result.stdout)) == 8


def test_the_cursor_follows_a_command(rig, tmp_path):  # noqa: F811
    outlet = Outlet(rig.name, Stream("commands", 1, lambda: ["command"], is_text=True))
    code = (
        (ROOT / "docs/examples/cursor.py").read_text(encoding="utf-8").replace("rtbci-commands", f"{rig.name}-commands")
    )

    def has_moved_right():
        outlet.push(np.array([lsl.now()]), np.array([["right"]], object))
        return b"O]" in (tmp_path / "shown").read_bytes()

    with (
        (tmp_path / "shown").open("wb") as shown,
        subprocess.Popen([sys.executable, "-c", code], stdout=shown) as cursor,
    ):
        try:
            assert wait_for(has_moved_right)
        finally:
            cursor.kill()


def test_the_readmes_links_and_the_reference_are_current():
    """`make docs` checks the links within the manual."""
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", README):
        assert (ROOT / target).exists(), target
        assert not heading or f"# {heading.replace('-', ' ')}\n" in PAGES[ROOT / target].lower(), heading
    assert all(f"rtbci.{name}" in "".join(PAGES.values()) for name in rtbci.__all__)
    assert all(PAGES[path] == text for path, text in reference.pages().items()), "run: python -m tools.reference"
