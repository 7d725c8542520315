"""What a reader has understood of a file, so that no decision of its own stays silent."""

import unicodedata
from dataclasses import dataclass, field

from lmsmt.base.progress import log

_PLACES_NAMED = 5
_LONGEST_QUOTE = 60


@dataclass
class Findings:
    """A reader fills this in as it goes. `tell` logs it, and `lmsmt inspect` prints it."""

    format: str = ""
    columns: list[str] = field(default_factory=list)  # All that the file has.
    decisions: list[str] = field(default_factory=list)  # Short phrases, such as "de from column 2".
    doubts: list[str] = field(default_factory=list)  # Whole sentences that deserve a warning.
    skipped: dict[str, list[str]] = field(default_factory=dict)  # By reason, the places of the records.

    def skip(self, reason: str, place: str) -> None:
        """Count a record that is left out. `reason` follows a number, as "untranslated" does."""
        self.skipped.setdefault(reason, []).append(place)

    def describe_skipped(self) -> list[str]:
        """For each reason, how many records it cost, and the places of the first."""
        return [
            f"{len(places):,} {reason} ({', '.join(places[:_PLACES_NAMED])}"
            f"{', ...' * (len(places) > _PLACES_NAMED)})"
            for reason, places in self.skipped.items()
        ]

    def tell(self, name: str, amount: str, first: str) -> None:
        """Log one line about the file `name`, which holds `amount`, and a warning for each doubt."""
        log.info("%s: %s. The first: %s", name, "; ".join([self.format, amount, *self.decisions]), first)
        for doubt in self.doubts:
            log.warning("%s", doubt)
        if self.skipped:
            log.warning("Left out of %s: %s.", name, "; ".join(self.describe_skipped()))


def quoted(*texts: str) -> str:
    """The start of each text in quotes, with arrows between them."""
    composed = (unicodedata.normalize("NFC", each) for each in texts)
    return " -> ".join(
        f'"{each[:_LONGEST_QUOTE]}{"..." * (len(each) > _LONGEST_QUOTE)}"' for each in composed
    )


def counted(count: int, noun: str) -> str:
    """`1 pair`, or `1,200 pairs`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
