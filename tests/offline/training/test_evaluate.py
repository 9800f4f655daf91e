"""A model is scored with the live settings that it was trained for."""

import pytest

from rtbci.decoding.model import load_model
from rtbci.offline.evaluate import config_of, evaluate
from rtbci.pipeline.config import load_config
from tests.decoding.cases import sessions, trained
from tests.decoding.test_model import VERSION_1, VERSION_2
from tests.helpers import rtbci_command

PRESET = load_config("motor-imagery")


@pytest.mark.slow
def test_with_no_config_a_model_is_scored_as_with_its_own(tmp_path):
    trained().save(model := tmp_path / "me.npz")
    sessions()[1].to_mne().save(file := tmp_path / "new_raw.fif", verbose="error")
    alone = rtbci_command("evaluate", model, file).stdout
    assert "Commands" in alone and alone == rtbci_command("evaluate", model, file, "--config", "motor-imagery").stdout
    own, preset, default = (evaluate(model, [file], config).commands for config in (None, PRESET, "default"))
    assert own == preset != default


def test_a_version_4_file_keeps_its_commands_and_overrides_come_after_them():
    model = load_model(VERSION_1.with_name("version-4.npz"))
    commands = config_of(model).commands
    assert (commands.false_per_minute, commands.dwell_s, commands.refractory_s) == (0.5, 0.5, 4)
    commands = config_of(model, {"commands.threshold": 0.9}).commands
    assert (commands.false_per_minute, commands.threshold, commands.dwell_s) == (0, 0.9, 0.5)


@pytest.mark.parametrize("model", [VERSION_2 / "own.npz", VERSION_2 / "pooled.npz", "generic"])
def test_an_earlier_model_of_the_preset_gets_the_presets_commands(model):
    assert config_of(load_model(model)).commands == PRESET.commands


def test_a_version_1_model_gets_the_commands_of_its_release():
    released = load_config(VERSION_1.parents[1] / "formats" / "presets-0.1" / "motor-imagery.toml")
    assert config_of(load_model(VERSION_1 / "lda.npz")).commands == released.commands
