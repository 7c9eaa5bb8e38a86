"""Result files appear whole, and folders say what wrote them."""

import errno

import pytest

from mcs_hybrid import InputError
from mcs_hybrid.outputs import FolderFormat, check_suffix, replacing


def test_a_failed_write_names_the_file_and_leaves_it_as_it_was(tmp_path):
    path = tmp_path / "results.csv"
    path.write_text("earlier")
    with pytest.raises(OSError, match=r"No space.*results\.csv'"), replacing(path) as stream:
        stream.write(b"half")
        raise OSError(errno.ENOSPC, "No space")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("results.csv", "earlier")
    ]


def test_a_name_may_not_promise_another_format(tmp_path):
    check_suffix(tmp_path / "ledger.txt", ".csv")
    with pytest.raises(InputError, match=r"End its name with \.csv"):
        check_suffix(tmp_path / "ledger.XLSX", ".csv")


def test_a_folder_is_known_by_its_kind_and_refused_if_newer(tmp_path):
    FolderFormat("trial", 2, "about.json").write(tmp_path, {"seed": 7})
    assert FolderFormat("trial", 3, "about.json").read(tmp_path)["seed"] == 7
    assert FolderFormat("other", 2, "about.json").read(tmp_path) is None
    with pytest.raises(InputError, match="format version 2"):
        FolderFormat("trial", 1, "about.json").read(tmp_path)
