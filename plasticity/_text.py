"""Opening users' files, however their editor or spreadsheet encoded them."""

import codecs
import os
import re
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
    return read_guessing(path)[0]


def read_guessing(path: Path) -> tuple[str, str | None]:
    """As `read_text`, with a note on the encoding where it had to be guessed."""
    require_file(path, LARGEST_TEXT)
    with path.open("rb") as file:
        raw = file.read(
            path.stat().st_size
        )  # A system's own files can claim no size and never end.
    note = None
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Numbers, and the µ of a unit, are the same in the Windows code pages that labs use.
        encoding, script = _code_page(raw)
        text = raw.decode(encoding, errors="backslashreplace")
        example = re.search(r"\w{0,20}[^\0-\x7f]+\w{0,20}", text[:1_000_000])
        gives = f", which gives {example[0][:40]!r}" if example else ""
        note = (
            f"the encoding is not UTF-8, and is assumed to be {encoding} ({script}){gives}; "
            "if that is wrong, save the file as UTF-8"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), note


def _code_page(raw: bytes) -> tuple[str, str]:
    """Western words have an accent here and there, and Cyrillic ones no ASCII letter at all."""
    runs = re.findall(rb"[\xc0-\xff]+", raw[:1_000_000])
    if 2 * sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)):
        return "cp1251", "Cyrillic"
    return "cp1252", "Western European"


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    start = raw[:400]
    if start.count(0) > len(start) / 3:  # UTF-16 without a mark
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"
