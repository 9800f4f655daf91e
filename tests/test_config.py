import codecs

import pytest
from typer.testing import CliRunner

import rtbci
from rtbci.cli import app
from rtbci.pipeline.config import parse_override, presets
from rtbci.pipeline.config_text import commented_toml

TEXT = '# Réglages\n[connectivity]\norder = 5\n\n[output]\nprefix = "café"\n'


def test_config_writes_a_file_and_never_replaces_one_that_was_edited(tmp_path):
    path = tmp_path / "my.toml"
    assert CliRunner().invoke(app, ["config", "alpha", "--out", str(path)]).exit_code == 0
    path.write_text(f"# mine\n{path.read_text('utf-8')}", "utf-8")
    assert "is not replaced" in str(CliRunner().invoke(app, ["config", "--out", str(path)]).exception)
    assert rtbci.load_config(path) == rtbci.load_config("alpha")


def test_an_emptied_config_is_pointed_out(tmp_path):
    (tmp_path / "my.toml").touch()
    with pytest.warns(UserWarning, match="is empty"):
        assert rtbci.load_config(tmp_path / "my.toml") == rtbci.load_config()


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r").encode("cp1252"),
        TEXT.replace('"café"', "“café”").replace(" = ", "\u00a0=\u00a0").encode(),
    ],
)
def test_a_config_as_people_save_it(tmp_path, saved):
    path = tmp_path / "mes réglages.TOML"
    path.write_bytes(saved)
    assert rtbci.load_config(path) == rtbci.load_config("default", {"connectivity.order": 5, "output.prefix": "café"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[connectivity]\nordr = 5", "Did you mean 'connectivity.order'"),
        ("window_s = 5", "Did you mean 'connectivity.window_s'"),
        ("[conectivity]\norder = 5", "Did you mean 'connectivity'"),
        ("[connectivity]\norder = 0", "connectivity.order cannot be 0.*'auto'.*1"),
        ("[connectivity]\norder = true", "connectivity.order cannot be True"),
        ("[connectivity]\nnfft = 1000000000", "8192"),
        ("[connectivity]\nwindow_s = nan", "finite"),
        ("[connectivity]\nwindow_s = 1,5", "line 2.*point"),
        ("[connectivity]\nbands = {alpha = [12, 8]}", "low below high"),
        ("[connectivity]\nband_windows_s = {delat = 8}", "Did you mean 'delta'"),
        ("[connectivity]\nmeasures = ['pcd']", "'pcd'.*'pdc'"),
        ("connectivity = 3", "table"),
        ("#" * 2_000_000, "larger than 1 MB"),
    ],
    ids=range(13),
)
def test_mistakes_name_cause_and_remedy(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(rtbci.RtbciError, match=message):
        rtbci.load_config(tmp_path / "c.toml")


def test_a_misspelt_preset_gets_a_suggestion():
    with pytest.raises(rtbci.RtbciError, match="Did you mean 'published'"):
        rtbci.load_config("publishd")


def test_overrides_as_a_shell_passes_them():
    typed = ["input.channels=C3,C4", "connectivity.measures=dtf", "connectivity.bands.mu=[9,13]", "output.prefix=7"]
    config = rtbci.load_config("default", dict(map(parse_override, [*typed, "tvar.enabled=False"])))
    assert (config.input.channels, config.connectivity.measures) == (["C3", "C4"], ["dtf"])
    assert (config.output.prefix, config.tvar.enabled) == ("7", False)
    assert list(config.connectivity.bands)[-2:] == ["broadband", "mu"]


@pytest.mark.parametrize("preset", presets())
def test_a_printed_preset_loads_as_itself(tmp_path, preset):
    config = rtbci.load_config(preset, {"output.prefix": 'a "b" \\ µ', "connectivity.bands.low beta": [12, 20]})
    (tmp_path / "c.toml").write_text(commented_toml(config), encoding="utf-8")
    assert rtbci.load_config(tmp_path / "c.toml") == config


def test_a_config_in_utf16_without_a_byte_order_mark_is_refused_with_the_remedy(tmp_path):
    path = tmp_path / "my.toml"
    path.write_bytes(TEXT.encode("utf-16-le"))
    with pytest.raises(rtbci.RtbciError, match="UTF-8"):
        rtbci.load_config(path)
