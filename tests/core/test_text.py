import gzip

import pytest

from e2ecomms.core.files import atomic_path
from e2ecomms.core.text import decode_text, read_text

TEXT = "a,b\n1,µ\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_each_encoding_and_line_end_gives_the_same_text(encoding, line_end):
    assert decode_text(TEXT.replace("\n", line_end).encode(encoding), "x") == TEXT


def test_a_code_page_is_not_guessed():
    with pytest.raises(ValueError, match=r"'x', line 2: the byte 0xB5 is not UTF-8"):
        decode_text(TEXT.encode("cp1252"), "x")
    assert decode_text(TEXT.encode("cp1252"), "x", lossy=True) == "a,b\n1,\ufffd\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (gzip.compress(b"1 2", mtime=0), "gzip"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (b"abc\0\0\0", "binary data"),
        (TEXT.encode("utf-16")[:-1], "not UTF-16"),
    ],
)
def test_what_is_not_text_is_named(data, cause):
    with pytest.raises(ValueError, match=cause):
        decode_text(data, "x", lossy=True)


def test_a_file_is_read_up_to_the_limit(tmp_path):
    (tmp_path / "a").write_text("12345")
    assert read_text(tmp_path / "a", max_bytes=5) == "12345"
    with pytest.raises(ValueError, match="over the limit of 4 bytes"):
        read_text(tmp_path / "a", max_bytes=4)


def test_a_path_must_name_a_file(tmp_path):
    with pytest.raises(TypeError, match="`path` must be the name of a file, got a `int`"):
        read_text(3)
    with pytest.raises(IsADirectoryError, match="it is a folder"), atomic_path(tmp_path):
        pass
