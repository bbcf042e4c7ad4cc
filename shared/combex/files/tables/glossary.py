"""The meanings of headings: those that the caller names, and then the vendors' spellings."""

import re
from collections.abc import Mapping, Sequence

from msgspec import Struct

from combex.files.tables.headings import FIELDS, Meaning, meaning_of, option_type
from combex.files.values.cells import cell_text, is_number
from combex.market.rejection import Code, Rejected, quoted

_POSITION = re.compile(r"#([1-9][0-9]{0,2})")
_NAMED, _FIRST = "named", -1  # A named column outranks every spelling.


class Glossary(Struct, frozen=True):
    named: tuple[tuple[str | int, Meaning], ...] = ()
    """A heading in lower case, or a column's index, with what it holds."""

    @classmethod
    def parse(cls, columns: Mapping[str, str]) -> "Glossary":
        """Read `{"bid": "PX_BID", "put_ask": "#7"}`."""
        glossary = cls()
        for field, heading in columns.items():
            text = cell_text(heading).casefold()
            key = int(found[1]) - 1 if (found := _POSITION.fullmatch(text)) else text
            if not text or key in dict(glossary.named):
                reason = f"--column {quoted(field)} needs a heading of its own, or a position such as #3"
                raise Rejected(Code.INVALID_VALUE, "column", reason)
            glossary = glossary.naming(key, field)
        return glossary

    def naming(self, key: str | int, field: str) -> "Glossary":
        name = re.sub("[ -]", "_", field.strip().lower())
        label, _, rest = name.partition("_")
        kind = option_type(label) if rest else None
        if (name := rest if kind else name) not in FIELDS:
            reason = f"--column {quoted(field)} is no field; the fields are {', '.join(FIELDS)}"
            raise Rejected(Code.UNKNOWN_FIELD, "column", f"{reason}, each also with call_ or put_ before it")
        return Glossary((*self.named, (key, Meaning(name, _FIRST, _NAMED, kind))))

    @property
    def span(self) -> int:
        """How many columns the named positions need."""
        return max((key + 1 for key, _ in self.named if isinstance(key, int)), default=0)

    def meaning(self, heading: str, index: int | None = None) -> Meaning | None:
        for key, meaning in self.named:
            if _is_at(key, heading, index):
                labels = (option_type(part) for part in heading.split(".")[:-1])
                return meaning._replace(type=meaning.type or next(filter(None, labels), None))
        return meaning_of(heading)

    def known(self, headings: Sequence[str]) -> list[tuple[int, Meaning]]:
        return [(i, meaning) for i, text in enumerate(headings) if (meaning := self.meaning(text, i))]

    def absent(self, headings: Sequence[str]) -> list[str]:
        """The named headings that are not among these."""
        keys = (key for key, _ in self.named if isinstance(key, str))
        return [key for key in keys if not any(_is_at(key, text, None) for text in headings)]


VENDORS = Glossary()


def _is_at(key: str | int, heading: str, index: int | None) -> bool:
    if isinstance(key, int):
        return key == index and not is_number(heading)
    return f".{heading.casefold()}".endswith(f".{key}")  # JSON's nested keys are joined by dots.
