"""Atomic writes, and the marker files of result folders."""

import errno
import signal
from pathlib import Path

import pytest

from mcs_hybrid import InputError
from mcs_hybrid.outputs import FolderFormat, atomic_file, atomic_folder, check_suffix


def test_a_failed_write_names_the_file_and_leaves_it_as_it_was(tmp_path):
    path = tmp_path / "results.csv"
    path.write_text("earlier")
    with pytest.raises(OSError, match=r"No space.*results\.csv'"), atomic_file(path) as stream:
        stream.write(b"half")
        raise OSError(errno.ENOSPC, "No space")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("results.csv", "earlier")
    ]


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def test_a_folder_gets_all_the_new_files_or_none(tmp_path):
    for name in ("a.csv", "old.png", "notes.txt"):
        (tmp_path / name).write_text("earlier")
    before = contents(tmp_path)
    for folder in (tmp_path, tmp_path / "new" / "results"):
        with pytest.raises(KeyboardInterrupt), atomic_folder(folder, ["old.png"]) as draft:
            (draft / "a.csv").write_text("later")
            raise KeyboardInterrupt
        assert contents(tmp_path) == before
    with (
        pytest.raises(OSError) as caught,
        atomic_folder(tmp_path) as draft,
        atomic_file(draft / "a.csv"),
    ):
        raise OSError(errno.ENOSPC, "No space")
    assert caught.value.filename == str(tmp_path / "a.csv")
    with atomic_folder(tmp_path, ["old.png"]) as draft:
        (draft / "a.csv").write_text("later")
    assert contents(tmp_path) == {"a.csv": "later", "notes.txt": "earlier"}


def test_ctrl_c_waits_until_all_files_have_moved(tmp_path, monkeypatch):
    move = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *a: (move(*a), signal.raise_signal(signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path) as draft:
        (draft / "a.csv").write_text("a")
        (draft / "b.csv").write_text("b")
    assert contents(tmp_path) == {"a.csv": "a", "b.csv": "b"}


def test_only_files_that_the_marker_lists_may_be_replaced(tmp_path):
    kind = FolderFormat("trial", 1, "about.json")
    kind.write_marker(tmp_path, {"files": ["about.json"]})
    kind.check_overwrite(tmp_path, ["about.json", "a.csv"])
    (tmp_path / "a.csv").touch()
    with pytest.raises(InputError, match=r"a\.csv exists"):
        kind.check_overwrite(tmp_path, ["about.json", "a.csv"])


def test_the_extension_of_another_format_is_refused(tmp_path):
    check_suffix(tmp_path / "ledger.txt", ".csv")
    with pytest.raises(InputError, match=r"End its name with \.csv"):
        check_suffix(tmp_path / "ledger.XLSX", ".csv")


def test_a_folder_is_recognised_by_its_kind_and_refused_if_newer(tmp_path):
    FolderFormat("trial", 2, "about.json").write_marker(tmp_path, {"seed": 7})
    assert FolderFormat("trial", 3, "about.json").read_marker(tmp_path)["seed"] == 7
    assert FolderFormat("other", 2, "about.json").read_marker(tmp_path) is None
    with pytest.raises(InputError, match="format version 2"):
        FolderFormat("trial", 1, "about.json").read_marker(tmp_path)
