"""Text files as editors, shells and spreadsheets save them. Every text reader starts here."""

import codecs
import os
import re

from .files import PathLike, read_bytes

MAX_TEXT_BYTES = 2**28

# The mark of little-endian UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32-LE",
    codecs.BOM_UTF32_BE: "UTF-32-BE",
    codecs.BOM_UTF16_LE: "UTF-16-LE",
    codecs.BOM_UTF16_BE: "UTF-16-BE",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a ZIP archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document. Save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "rich text. Save it as plain text",
    b"version https://git-lfs": "only a Git LFS pointer. Fetch the file with `git lfs pull`",
}

# Not Unicode's own normalisation, which would turn 10² into 102.
_TYPOGRAPHY = (
    {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # Full-width forms.
    | dict.fromkeys([0x2010, 0x2011, 0x2012, 0x2013, 0x2212], ord("-"))
    | dict.fromkeys([0xA0, 0x2009, 0x202F, 0x3000], ord(" "))
    | dict.fromkeys([0x200B, 0xFEFF])
)
# A spreadsheet's error value is a damaged cell, and must not make its row vanish.
COMMENT = re.compile(r"#(?!#{2,40}[,;\t]|N/A|NV\b|[A-Z/0]{3,8}[!?])|%|//|```")


def read_text(path: PathLike, *, max_bytes: int = MAX_TEXT_BYTES, lossy: bool = False) -> str:
    """The text in a file of at most `max_bytes`. See `decode_text`."""
    return decode_text(read_bytes(path, max_bytes), os.fspath(path), lossy=lossy)


def decode_text(data: bytes, name: PathLike, *, lossy: bool = False) -> str:
    r"""UTF-8, UTF-16 or UTF-32 as text, with no byte-order mark and `\n` for every line end.

    Args:
        data: The content of a file.
        name: The file's name, for messages.
        lossy: A legacy code page does not say which one it is, so it is refused. A reader that
            keeps only numbers sets this to get U+FFFD for such bytes instead.

    Raises:
        ValueError: The file is empty, or is not text.

    Example:
        >>> decode_text("1;2\r\n".encode("utf-16"), "table.csv")
        '1;2\n'
    """
    shown = repr(os.fspath(name))
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise ValueError(f"{shown} must be text, but it is {what}.")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "replace" if lossy and encoding == "UTF-8" else "strict")
    except UnicodeDecodeError as error:
        line = _unix_lines(data[: error.start].decode(encoding)).count("\n") + 1
        raise ValueError(
            f"{shown}, line {line}: the byte 0x{data[error.start]:02X} is not {encoding}. Save the "
            "file as UTF-8."
        ) from None
    if "\0" in text:
        raise ValueError(f"{shown} must be text, but it holds binary data.")
    # DOS ended a file with Ctrl-Z.
    text = _unix_lines(text.lstrip("\ufeff").removesuffix("\x1a"))
    if not text or text.isspace():
        raise ValueError(f"{shown} is empty.")
    return text


def plain(text: str) -> str:
    """`text` with typographic minus signs, spaces and full-width digits as ASCII."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def excerpt(text: str) -> str:
    """`text` in quotes, cut short for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero byte that goes with each ASCII character.
    zeros = [octet == 0 for octet in data[:4]]
    if zeros == [False, True, False, True]:
        return "UTF-16-LE"
    return "UTF-16-BE" if zeros == [True, False, True, False] else "UTF-8"


def _unix_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
