"""Opening users' files, however their editor or spreadsheet encoded them."""

import codecs
import os
from pathlib import Path

LARGEST_TEXT = 200_000_000  # bytes


def require_file(path: Path, largest: int) -> None:
    """Raise unless the path is a file of a size that we are ready to read."""
    if not os.path.isfile(path):  # Unlike Path.is_file, it takes a name of any length.
        raise ValueError(f"there is no file {path}")
    if (size := path.stat().st_size) > largest:
        raise ValueError(f"{path} has {size / 1e6:,.0f} MB; the limit is {largest / 1e6:,.0f} MB")


def read_text(path: Path) -> str:
    """A text file's content, with plain line ends."""
    require_file(path, LARGEST_TEXT)
    with path.open("rb") as file:
        raw = file.read(
            path.stat().st_size
        )  # A system's own files can claim no size and never end.
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Numbers, and the µ of a unit, are the same in the Windows code pages that labs use.
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    start = raw[:400]
    if start.count(0) > len(start) / 3:  # UTF-16 without a mark
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"
