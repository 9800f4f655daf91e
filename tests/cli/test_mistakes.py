import os
import subprocess
import sys

import pytest

import rtbci
from rtbci.io import lsl
from rtbci.web.http import bind
from tests.helpers import rtbci_command


def assert_one_message(result, words):
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1 and words in result.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "--set", "connectivity.ordr=5"], "Did you mean 'connectivity.order'"),
        (["run", "--set", "order"], "key=value"),
        (["run", "missing.toml"], "neither a preset nor a file"),
        (["replay", "missing\x1b[2J.edf"], "missing\\x1b[2J.edf"),
    ],
)
@pytest.mark.slow
def test_a_mistake_is_one_message_and_exit_code_2(arguments, words):
    assert_one_message(rtbci_command(*arguments), words)


def test_a_taken_port_says_what_to_do():
    with bind(0) as taken:
        assert_one_message(rtbci_command("run", "--port", taken.getsockname()[1]), "--port")


@pytest.mark.slow
def test_without_liblsl_only_the_live_commands_refuse(tmp_path):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('LSL binary library file was not found')")
    broken = {"env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    assert_one_message(rtbci_command("run", **broken), "PYLSL_LIB")
    assert "[connectivity]" in rtbci_command("config", **broken).stdout
    assert "FAIL  liblsl" in rtbci_command("doctor", "--port", 0, **broken).stdout
    assert subprocess.run([sys.executable, "-c", "import rtbci; rtbci.analyze"], **broken).returncode == 0


def test_help_imports_nothing_heavy():
    code = "import sys, rtbci.cli; print(sorted({'numpy', 'pydantic', 'pylsl', 'fastapi'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_discovery_is_private_unless_the_user_says_otherwise(tmp_path, monkeypatch):
    """On the text alone: none of these is given to liblsl."""
    monkeypatch.setattr(lsl, "own_config", lambda: None)
    assert "ResolveScope = machine" in lsl.config_text(network=False)[0]
    assert "ResolveScope" not in lsl.config_text(network=True)[0]
    own = tmp_path / "lsl_api.cfg"
    monkeypatch.setattr(lsl, "own_config", lambda: own)
    own.write_text("; ours\n[lab]\nKnownPeers = {amp-pc}\n[log]\nlevel = 0\n", encoding="utf-16")
    text = lsl.config_text(network=False)[0]
    assert "amp-pc" in text and text.count("[log]") == 1
    own.write_text("KnownPeers")
    with pytest.raises(rtbci.RtbciError, match="no valid LSL config"):
        lsl.config_text(network=False)
