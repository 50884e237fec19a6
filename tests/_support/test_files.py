from unittest import mock

import pytest

from sparring import InputError
from sparring._support.files import read_text, write_whole


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "f").write_bytes(f"café{line_end}two{line_end}".encode(encoding))
    assert read_text(tmp_path / "f", 1) == "café\ntwo\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"x" * 2**21, "limit of 1 MB"), (b"PK\3\4\0\0\0\0\0", "not a text")],
    ids=["large", "binary"],
)
def test_large_and_binary_files_are_refused(tmp_path, data, cause):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f", 1)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "f").write_text("old")
    with pytest.raises(OSError, match="full"), mock.patch("os.fsync", side_effect=OSError("full")):
        write_whole(tmp_path / "f", b"new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("f", "old")]
