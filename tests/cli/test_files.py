from rtbci.io.files.parts import expand


def test_wildcards_are_expanded_and_a_recording_of_several_files_counts_once(tmp_path):
    names = ["a.EEG", "a.vhdr", "a.vmrk", "b.fdt", "b.set", "c[1].edf", "table.dat", "sub/eeg/d.edf"]
    (tmp_path / "sub/eeg").mkdir(parents=True)
    for name in names:
        (tmp_path / name).touch()

    def expanded(*patterns):
        return [path.relative_to(tmp_path).as_posix() for path in expand([tmp_path / p for p in patterns])]

    assert expanded("*.*") == ["a.vhdr", "b.set", "c[1].edf", "table.dat"]
    assert expanded("**/*.edf") == ["c[1].edf", "sub/eeg/d.edf"]
    assert expanded("c[1].edf", "b.fdt", "gone/*.eeg") == ["c[1].edf", "b.fdt", "gone/*.eeg"]
