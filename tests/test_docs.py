"""The manual's examples run, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import mne
import pytest

import rtbci
from rtbci.cli import app
from tests.helpers import NAMES, eeg, pipeline
from tests.service.conftest import rig  # noqa: F401

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def examples(marker, language):
    pattern = rf"<!-- {marker} -->\n```{language}\n(.*?)```"
    return [
        pytest.param(code, id=path.stem) for path, text in PAGES.items() for code in re.findall(pattern, text, re.S)
    ]


@pytest.mark.parametrize("code", examples("tested", "python"))
def test_python_examples(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mne.io.RawArray(1e-6 * eeg(4).T, mne.create_info(NAMES, 250, "eeg"), verbose="error").export("recording.edf")
    names = {}
    exec(code, names)
    assert {"pdc", "valid", "Magnitude"} & set(names)


@pytest.mark.parametrize("code", examples("tested", "toml"))
def test_config_examples(code, tmp_path):
    (tmp_path / "c.toml").write_text(code, encoding="utf-8")
    assert len(pipeline(names=["F3", "F4"], preset=tmp_path / "c.toml").process(eeg(3, 2))["feedback"].times) == 5


@pytest.mark.parametrize("code", examples("tested live", "python"))
def test_the_client_example(code, rig):  # noqa: F811
    rig.send()
    rig.serve().until_state("running")
    own_name = code.replace("rtbci-pdc", f"{rig.service.config.output.prefix}-pdc")
    result = subprocess.run([sys.executable, "-c", own_name], capture_output=True, text=True, timeout=120)
    assert len(re.findall(r" s  0\.\d{3}\n", result.stdout)) == 8


def test_links_commands_and_public_names():
    for path, text in PAGES.items():
        for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            linked = (path.parent / target).resolve() if target else path
            assert linked.exists(), (path.name, target)
            if heading:
                assert f"# {heading.replace('-', ' ')}\n" in PAGES[linked].lower(), (path.name, heading)
    manual = "".join(PAGES.values())
    assert all(f"rtbci.{name}" in manual for name in rtbci.__all__)
    assert all(f"`{command.name}" in PAGES[ROOT / "docs" / "commands.md"] for command in app.registered_commands)
