"""Each command that writes, with a full disk, an interrupt and a stranger's file in its way."""

import inspect
import shutil
import zipfile
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import rtbci
from rtbci.archive import read_archive
from rtbci.cli import app
from rtbci.cli.benchmark.result import read_result
from rtbci.decoding.model import load_model
from rtbci.errors import WriteError
from tests.helpers import contents_of
from tests.writing.inputs import FORMATS, LINES, arguments_of, make_inputs

# `run` only makes recordings under new names, and models beside them. tests/service has those.
WITHOUT_OUTPUT = {"board", "demo", "doctor", "evaluate", "lag", "replay", "run", "streams"}
# Another setting, under which a second run writes other bytes.
OTHERWISE = {"bids": "--unblind", "report of a study": "--unblind", "bench": "--channels=3"}


def test_every_command_is_tried_here_or_is_known_to_write_nothing():
    commands = {command.name: inspect.signature(command.callback).parameters for command in app.registered_commands}
    tried = {name.split()[0] for name in LINES}
    assert set(commands) == tried | WITHOUT_OUTPUT
    assert {name for name, parameters in commands.items() if "out" in parameters} == tried


def test_every_table_goes_through_the_one_writer():
    sources = Path(rtbci.__file__).parent.rglob("*.py")
    words = ("csv.writer", "DictWriter", ".to_csv(", "savetxt")
    assert [path.name for path in sources if any(word in path.read_text("utf-8") for word in words)] == ["tables.py"]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return make_inputs(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(scope="module")
def of_0_3(tmp_path_factory):
    """What release 0.3 wrote for LINES. Never make the file again."""
    folder = tmp_path_factory.mktemp("earlier")
    with zipfile.ZipFile(FORMATS / "results-0.3.zip") as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture(autouse=True)
def without_waiting(monkeypatch, inputs, of_0_3):
    """A calibration and a benchmark take real time, so each is given its outcome. All their writing is real."""
    recording = inputs / "p0_raw.fif"

    def serve(*_, **__):
        assert recording.exists(), "the work began"
        return SimpleNamespace(is_finished=True, recording=SimpleNamespace(recorder=SimpleNamespace(path=recording)))

    def measure(signal, *_):
        assert recording.exists(), "the work began"
        result = read_result(of_0_3 / "bench" / "speed.json")
        on_time = {"deadline_ms": 1e6, "missed_hops": 0, "withheld_rows": 0, "silent_streams": []}
        return result.model_copy(update=on_time | {"n_channels": len(signal.ch_names)}), {}

    monkeypatch.setattr("rtbci.cli.live.serve", serve)
    monkeypatch.setattr("rtbci.cli.benchmark.measure.measure", measure)
    monkeypatch.setattr("rtbci.cli.display.stop_on_signals", Event)


@contextmanager
def full_disk():
    """The system refuses to let any file grow past 300 bytes."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextmanager
def interrupt_before(last):
    """Ctrl-C comes just before the file `last` would take its place, when all the others have."""
    real, pending = Path.replace, [last]

    def replace(self, target):
        if target in pending:
            pending.clear()
            raise KeyboardInterrupt
        return real(self, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        yield


@contextmanager
def unreadable(inputs):
    """So that a command which begins its work fails in another way."""
    files = [path for path in inputs.rglob("*") if path.suffix in (".fif", ".xdf")]
    moved = [path.rename(path.with_name(f"{path.name}.away")) for path in files]
    try:
        yield
    finally:
        for path, own in zip(moved, files, strict=True):
            path.rename(own)


def run(name, inputs, out, *more):
    arguments = arguments_of(name, inputs, out)
    if name == "unblind" and more:  # it has no option, so only another input changes its result
        return CliRunner().invoke(app, [word.replace("P01", "P02") for word in arguments])
    return CliRunner().invoke(app, [*arguments, *more])


def succeeds(result):
    assert result.exit_code == 0, (result.output, result.exception)


def assert_refused(result, path):
    assert isinstance(result.exception, WriteError), (result.output, result.exception)
    assert path.name in str(result.exception) and "is not replaced" in str(result.exception)


def main_file(out):
    mains = ("*/means.csv", "*/dataset_description.json", "**/*.html", "*.npz", "*.json", "*.toml", "*")
    return next(path for pattern in mains for path in sorted(out.glob(pattern)) if path.is_file())


@pytest.mark.slow
@pytest.mark.parametrize("name", LINES)
def test_the_old_result_stays_whole_until_the_new_one_is_and_only_rtbcis_files_are_replaced(name, inputs, tmp_path):
    otherwise = OTHERWISE.get(name, "--set=preprocess.highpass_hz=2")
    if name in ("train", "calibrate", "pool"):
        otherwise = "--set=decoding.window_s=1.5"
    succeeds(run(name, inputs, tmp_path))
    old = contents_of(tmp_path, with_hidden=False)
    main = main_file(tmp_path)

    with full_disk():
        result = run(name, inputs, tmp_path, otherwise)
    assert isinstance(result.exception, WriteError) and "cannot be written" in str(result.exception), result
    assert contents_of(tmp_path, with_hidden=False) == old

    with interrupt_before(main):
        assert run(name, inputs, tmp_path, otherwise).exit_code == 130
    assert contents_of(tmp_path, with_hidden=False) == old

    with unreadable(inputs):
        for file, content in old.items():
            if file.endswith(".xdf"):  # which `analyze` replaces only if it can read the recording
                continue
            (tmp_path / file).write_bytes(content + b"my own remark\n")
            assert_refused(run(name, inputs, tmp_path, otherwise), tmp_path / file)
            assert contents_of(tmp_path, with_hidden=False) == old | {file: content + b"my own remark\n"}
            (tmp_path / file).write_bytes(content)

    (beside := main.with_name("notes.txt")).write_text("mine")
    succeeds(run(name, inputs, tmp_path, otherwise))
    assert beside.read_text() == "mine"
    beside.unlink()
    new = contents_of(tmp_path, with_hidden=False)
    assert set(new) == set(old) and new != old
    assert not [path for path in tmp_path.rglob(".*") if path.name != ".rtbci"]

    with unreadable(inputs):
        for number, file in enumerate(name for name in old if not name.endswith(".xdf")):
            (stranger := tmp_path / f"other{number}" / file).parent.mkdir(parents=True)
            stranger.write_text("participant,score\r\nP01,3\r\n")
            assert_refused(run(name, inputs, tmp_path / f"other{number}"), stranger)
            assert contents_of(tmp_path / f"other{number}") == {file: b"participant,score\r\nP01,3\r\n"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["analyze", "bench", "events", "links", "report", "report of a study", "train"])
def test_results_of_the_last_release_are_replaced_and_what_could_be_edited_is_kept(name, inputs, of_0_3, tmp_path):
    out = shutil.copytree(of_0_3 / name, tmp_path / "out")
    for note in out.glob("cohort/.rtbci/*.source"):
        note.write_text(f'"{(inputs / note.stem).resolve().as_posix()}.fif"')
    old = contents_of(out, with_hidden=False)
    with pytest.warns(UserWarning, match="copies are in"):
        succeeds(run(name, inputs, out))
    assert set(old) <= set(contents_of(out, with_hidden=False))
    copies = [path.read_bytes() for path in out.glob("**/.rtbci/replaced/*")]
    assert sorted(copies) == sorted(old[file] for file in old if not file.endswith((".xdf", ".npz")))


def test_a_table_of_the_last_release_with_a_column_added_is_the_users(inputs, of_0_3, tmp_path):
    out = shutil.copytree(of_0_3 / "report of a study", tmp_path / "out")
    table = out / "blocks.csv"
    table.write_bytes(table.read_bytes().replace(b"\r\n", b",age\r\n"))
    assert_refused(run("report of a study", inputs, out), table)


@pytest.mark.slow
def test_a_rerun_of_events_removes_the_figures_that_it_no_longer_has(inputs, of_0_3, tmp_path):
    out = shutil.copytree(of_0_3 / "events", tmp_path / "out")
    figures = out / "results" / "figures"
    (figures / "mine.svg").write_text("<svg/>")
    unlinked = [word.replace("cued_raw", "unlinked_raw") for word in arguments_of("events", inputs, out)]
    assert (figures / "pdc-heads.svg").exists()
    with pytest.warns(UserWarning, match="copies are in"):
        succeeds(CliRunner().invoke(app, unlinked))
    assert not (figures / "pdc-heads.svg").exists()
    succeeds(run("events", inputs, out))
    assert (figures / "pdc-heads.svg").exists()
    rtbci.events([inputs / "unlinked_raw.fif"], "go", "default", start_s=-0.75, stop_s=0.75).save(out / "results")
    assert not (figures / "pdc-heads.svg").exists() and (figures / "mine.svg").exists()


def test_an_interrupted_analysis_changes_nothing_and_goes_on_from_there(inputs, tmp_path):
    succeeds(run("analyze", inputs, tmp_path))
    old = contents_of(tmp_path, with_hidden=False)
    with interrupt_before(tmp_path.resolve() / "cohort/.rtbci/waiting/b_raw.xdf"):
        assert run("analyze", inputs, tmp_path, "--set=preprocess.highpass_hz=2").exit_code == 130
    assert contents_of(tmp_path, with_hidden=False) == old
    assert "1 of 2 files are done" in run("analyze", inputs, tmp_path, "--set=preprocess.highpass_hz=2").output
    new = contents_of(tmp_path, with_hidden=False)
    assert [file for file in old if new[file] == old[file]] == ["cohort/means-files.csv"]
    assert not contents_of(tmp_path / "cohort/.rtbci/waiting")

    (result := tmp_path / "cohort" / "a_raw.xdf").write_bytes(b"my own recording")
    assert_refused(run("analyze", inputs, tmp_path), result)


def test_a_folder_that_a_full_disk_left_with_an_empty_note_works_again(inputs, tmp_path):
    (notes := tmp_path / "cohort" / ".rtbci").mkdir(parents=True)
    (notes / "a_raw.source").touch()
    succeeds(run("analyze", inputs, tmp_path))
    assert (tmp_path / "cohort" / "a_raw.xdf").exists()


@pytest.mark.parametrize("name", ["eeg.npz", "thesis.docx"])
def test_a_model_never_replaces_another_archive(name, of_0_3, tmp_path):
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        archive.writestr("samples.npy", "precious")
    before = contents_of(tmp_path)
    result = CliRunner().invoke(app, ["train", "any.edf", "--classes=a,b", "--out", str(tmp_path / name)])
    assert_refused(result, tmp_path / name)
    with pytest.raises(WriteError, match="is not replaced"):
        load_model(of_0_3 / "train" / "me.npz").save(tmp_path / name)
    assert contents_of(tmp_path) == before


def test_a_model_saved_from_python_leaves_no_report_of_the_one_before(inputs, tmp_path):
    succeeds(run("train", inputs, tmp_path))
    assert set(contents_of(tmp_path, with_hidden=False)) == {"me.npz", "me-report.png", "me-report.txt"}
    load_model("generic").save(tmp_path / "me.npz")
    assert set(contents_of(tmp_path, with_hidden=False)) == {"me.npz"} and read_archive(tmp_path / "me.npz")
