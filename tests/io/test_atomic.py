import errno
import os

import pytest

from tiltwright.io.atomic import OutputError, atomic_files, atomic_folder, atomic_write, require_space, write_text
from tiltwright.model.errors import InputError


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


@pytest.mark.parametrize(("code", "cause"), [(errno.ENOSPC, "disk is full"), (errno.EROFS, "read-only")])
def test_a_failed_write_keeps_what_was_there(tmp_path, code, cause):
    write_text(tmp_path / "a.txt", "old")
    with pytest.raises(OutputError, match=cause), atomic_write(tmp_path / "a.txt") as temporary:
        temporary.write_text("half")
        raise OSError(code, os.strerror(code))
    assert contents(tmp_path) == {"a.txt": "old"}


def test_files_arrive_together_or_not_at_all(tmp_path):
    write_text(tmp_path / "b", "input")
    with pytest.raises(InputError, match="overwrite the input b"), atomic_files(tmp_path, [tmp_path / "b"]) as staging:
        for name in "ab":
            (staging / name).write_text("new")
    assert contents(tmp_path) == {"b": "input"}


def test_an_input_is_safe_under_any_name(tmp_path):
    write_text(tmp_path / "data" / "a", "input")
    (tmp_path / "link").symlink_to(tmp_path / "data")
    with pytest.raises(InputError, match="overwrite the input"):
        write_text(tmp_path / "link" / "a", "new", [tmp_path / "data" / "a"])
    assert contents(tmp_path / "data") == {"a": "input"}


def test_a_folder_replaces_only_a_zarr_store(tmp_path):
    for text in ("first", "second"):
        with atomic_folder(tmp_path / "v.zarr") as staging:
            (staging / "zarr.json").write_text(text)
    assert [each.name for each in tmp_path.iterdir()] == ["v.zarr"]
    assert contents(tmp_path / "v.zarr") == {"zarr.json": "second"}
    with pytest.raises(OutputError, match="something else"), atomic_folder(tmp_path):
        pass


def test_impossible_places_are_refused(tmp_path):
    write_text(tmp_path / "file", "")
    with pytest.raises(OutputError, match="a file is where a folder should be"):
        write_text(tmp_path / "file" / "a", "")
    with pytest.raises(OutputError, match="MB free"):
        require_space(tmp_path / "new" / "a", 10**18)


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() == 0, reason="permissions do not bind this user")
def test_a_read_only_folder(tmp_path):
    (tmp_path / "locked").mkdir(mode=0o500)
    with pytest.raises(OutputError, match="read-only"):
        write_text(tmp_path / "locked" / "a", "")
