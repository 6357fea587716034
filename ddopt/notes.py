"""Notes: what ddopt assumed or noticed on the way to a result, and warnings about the answer.

To its readers a note is a plain string. It also carries a stable code and a subject, by which a
script can react to it, and by which the notes of many time steps or runs are merged.
docs/warnings.md lists the codes.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Self

WARNING_PREFIX = "Warning: "

# The code of a note that came as a plain string: from a reader, a user, or an earlier release.
UNCODED = "uncoded"


class Note(str):
    """A sentence for the user. One that `warns` puts the answer in doubt.

    code     the kind of note, which stays the same from one release to the next
    subject  what it is about, such as the name of a boundary or a file; empty for the whole problem
    """

    code: str
    subject: str
    warns: bool

    def __new__(cls, code: str, text: str, subject: str = "", warns: bool = False) -> Self:
        note = super().__new__(cls, text)
        note.code, note.subject, note.warns = code, subject, warns
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (self.code, self.text, self.subject, self.warns)

    @property
    def text(self) -> str:
        return str(self)

    def followed_by(self, sentence: str) -> Note:
        """The same note, with one more sentence."""
        return Note(self.code, f"{self} {sentence}".strip(), self.subject, self.warns)

    def summary(self) -> dict[str, str]:
        """Its entry under the key `warnings` of summary.json."""
        return {"code": self.code, "subject": self.subject, "text": self.text}


def warning(code: str, text: str, subject: str = "") -> Note:
    """A note that puts the answer in doubt."""
    return Note(code, WARNING_PREFIX + text, subject, warns=True)


def as_note(text: str) -> Note:
    """A `Note` as it is. A plain string warns if it begins as a warning does."""
    if isinstance(text, Note):
        return text
    return Note(UNCODED, text, warns=text.startswith(WARNING_PREFIX))


def warnings_in(notes: Iterable[str]) -> tuple[Note, ...]:
    return tuple(note for note in map(as_note, notes) if note.warns)


def stored_notes(summary: Mapping[str, Any]) -> tuple[str, ...]:
    """The notes in a result's summary or a sweep's row, each warning with its code again."""
    coded = {
        entry["text"]: Note(entry["code"], entry["text"], entry["subject"], warns=True)
        for entry in summary.get("warnings", ())
    }
    return tuple(coded.get(text, text) for text in summary.get("notes", ()))
