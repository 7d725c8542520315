"""What every reader is asked for, and what it answers with."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.io.compression import COMPRESSIONS
from lmsmt.base.io.findings import Findings
from lmsmt.base.io.text import describe

Pair = tuple[str, str]  # A source sentence and its translation.


@dataclass(frozen=True)
class Request:
    """A file, and all that the user has said about its content."""

    path: Path
    languages: Sequence[str] = ()
    """The codes of the source and the target language, if they are known."""
    encoding: str | None = None
    columns: Sequence[str] = ()
    """The source and the target column, by name or by number from 1, if the user has chosen them."""
    option: str = "columns"
    """The option that chooses the columns, for messages."""
    member: str = ""
    """The file that is being read, if `path` is an archive."""
    findings: Findings = field(default_factory=Findings)
    """What the readers have understood so far."""

    def __post_init__(self) -> None:
        require_two_columns(self.columns, self.option)

    @property
    def name(self) -> str:
        """How messages name the file."""
        return describe(self.path) + f" ({self.member})" * bool(self.member)

    @property
    def suffix(self) -> str:
        """The suffix that tells the format: `.tsv` for `corpus.TSV.gz`."""
        return uncompressed_name(Path(self.member or self.path)).suffix.lower()

    @property
    def remedy(self) -> str:
        """What to do when the two sides cannot be found."""
        return f"Name the source and the target as {self.option}=[A,B], by name or by number from 1."


def require_two_columns(columns: Sequence[str], option: str) -> None:
    """Refuse anything but no columns at all, or two different ones."""
    require(
        len(columns) == len(set(columns)) and len(columns) in (0, 2),
        f"Give two different columns, the source's first, as in {option}=[de,en] or {option}=[2,1].",
    )


def uncompressed_name(path: Path) -> Path:
    """`path` without any suffix of compression."""
    return path.with_suffix("") if path.suffix.lower() in COMPRESSIONS else path
