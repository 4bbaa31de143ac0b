"""Keeping a user's text as text, wherever it is shown."""

import re
import unicodedata

JOINERS = "\u200c\u200d"
"""The zero-width non-joiner and joiner, which are part of the spelling in Persian and the scripts of India."""

_BEYOND_ASCII = re.compile(f"[^\n -~{JOINERS}]")


def printable(text: str) -> str:
    """`text` with a space for each control character, which could steer a terminal or spoil a file. Newlines stay."""
    return text if text.isprintable() else _BEYOND_ASCII.sub(_blanked, text)


def _blanked(match: re.Match[str]) -> str:
    return match[0] if match[0].isprintable() or unicodedata.category(match[0]) == "Zs" else " "
