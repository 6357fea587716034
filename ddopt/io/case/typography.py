"""Repair TOML that was pasted from a page, a mail or a PDF.

Such text has curly quotes, odd spaces, typographic minus signs and invisible characters. They are
replaced by plain ones where that is safe, and otherwise named in the error message.
"""

from __future__ import annotations

import re
import unicodedata

from ddopt.problem.expression import INVISIBLE, MINUS_SIGNS

_DOUBLE_QUOTES, _SINGLE_QUOTES = "“”„‟«»″＂", "‘’‚‛′＇"

_PLAIN = str.maketrans(
    dict.fromkeys("\u00a0\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B))), " ")
    | dict.fromkeys("\u2028\u2029\x85\x0b\x0c", "\n")
    | dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys(INVISIBLE, "")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)

# Strings and comments keep their content. A straight quote may pair with a curly one.
_PIECES = re.compile(
    rf"""
    (?P<kept> \"\"\".*?\"\"\" | '''.*?''' | \#[^\n]* )
    | (?P<straight> "(?:\\.|[^"\\\n])*" (?=\s*(?:[]}}=.,\#\n{INVISIBLE}]|\Z)) | '[^'\n]*' )
    | ["{_DOUBLE_QUOTES}] (?P<double>[^"{_DOUBLE_QUOTES}\n]*) ["{_DOUBLE_QUOTES}]
    | ['{_SINGLE_QUOTES}] (?P<single>[^'{_SINGLE_QUOTES}\n]*) ['{_SINGLE_QUOTES}]
    | (?P<fence> ^```\w*[ ]*$ )
    | [^\n -~]
    """,
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)


def plain_toml(text: str) -> str:
    """The text with straight quotes, and with plain spaces and signs outside its strings."""

    def plain(match: re.Match[str]) -> str:
        if match["double"] is not None:
            return f'"{match["double"]}"'
        if match["single"] is not None:
            return f"'{match['single']}'"
        if match["fence"]:
            return ""
        return match["kept"] or match["straight"] or match[0].translate(_PLAIN)

    return _PIECES.sub(plain, text)


def name_odd_characters(text: str, *, hidden_only: bool) -> str:
    """A sentence that names the characters beyond ASCII, or only those that the eye misses."""

    def odd(character: str) -> bool:
        category = unicodedata.category(character)
        if character.isascii():
            return category == "Cc" and character not in "\t\n"
        return not hidden_only or category[0] in "CZ" or category == "Pd"

    found = dict.fromkeys(filter(odd, text))
    names = [f"U+{ord(c):04X} ({unicodedata.name(c, 'a control code').lower()})" for c in found]
    return f" It holds the character {' and '.join(names[:3])}: type it afresh." if names else ""
