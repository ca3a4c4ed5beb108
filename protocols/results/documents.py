"""Reading a TOML or JSON file within limits, whatever it holds."""

import json
import re
import reprlib
import tomllib
from pathlib import Path
from typing import Any

from plasticity._text import read_text, require_file

FORMAT = 1
# A record lists every spike that was given, and JSON is read many times as fast as TOML.
LARGEST_TOML, LARGEST_JSON = 10_000_000, 100_000_000  # bytes
DEEPEST = 32  # tables and lists within each other
LONGEST_LABEL = 200  # characters of a key or a name
LONGEST_TEXT = 100_000
LARGEST_WHOLE = 2**128  # which leaves room for NumPy's own seeds

# Control codes, line separators, changes of writing direction, and halves of a character.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_TOO_DEEP = f"its tables and lists are nested more than {DEEPEST} deep"
# The time and memory that tomllib takes grow with the square of the parts of a dotted key.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{2 * DEEPEST}}}")


def read_document(path: Path) -> dict[str, Any]:
    """A TOML or JSON file of a format that this version knows."""
    is_json = path.suffix.lower() == ".json"
    require_file(path, LARGEST_JSON if is_json else LARGEST_TOML)
    text = read_text(path)
    try:
        document = json.loads(text) if is_json else _parse_toml(text)
        check_limits(document)
    except RecursionError:
        raise ValueError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:
        hint = (
            '. A quantity needs quotes, as in "10 ms"' if "Expected newline" in str(error) else ""
        )
        raise ValueError(f"{path}: {error}{hint}") from None
    if not isinstance(document, dict):
        raise ValueError(f"{path} holds no sections")
    if str(document.get("format", FORMAT)) != str(FORMAT):
        raise ValueError(
            f"{path} has format {reprlib.repr(document['format'])}, and this version reads format "
            f"{FORMAT}; upgrade brian2-plasticity"
        )
    return document


def _parse_toml(text: str) -> dict[str, Any]:
    if _DEEP_KEY.search(text):
        raise ValueError(_TOO_DEEP)
    return tomllib.loads(text)


def check_limits(value: Any, key: str = "a value", depth: int = 0) -> None:
    """Raise if plain data are too deep, or hold a key, a text or a whole number beyond limits."""
    if depth > DEEPEST:
        raise ValueError(_TOO_DEEP)
    if isinstance(value, dict):
        for name, item in value.items():
            check_limits(item, check_label("a key", name), depth + 1)
    elif isinstance(value, list | tuple):
        for item in value:
            check_limits(item, key, depth + 1)
    elif isinstance(value, str) and len(value) > LONGEST_TEXT:
        raise ValueError(f"{key} has {len(value):,} characters; the limit is {LONGEST_TEXT:,}")
    elif isinstance(value, int) and abs(value) > LARGEST_WHOLE:
        raise ValueError(f"{key} is too large; a whole number can be at most 2^128")


def check_label(what: str, text: Any) -> str:
    """A text that is safe to show in a terminal, a table or a plot."""
    if not isinstance(text, str) or len(text) > LONGEST_LABEL or _CONTROL.search(text):
        raise ValueError(
            f"{what} must be one line of at most {LONGEST_LABEL} characters, with no control "
            f"codes, but got {reprlib.repr(text)}"
        )
    return text
