"""The entries of a long file, kept on disk until the turn of their sentence comes."""

import marshal
import sqlite3
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator

from lmsmt.base.errors import LmsmtError
from lmsmt.rescoring.reading import Entry
from lmsmt.search.forest.translation import Translation


class EntryStore:
    """N-best entries on disk, by sentence. It takes them in any order, and counts what they hold."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self.sizes: Counter[int] = Counter()  # Of each sentence's list.
        self.columns: Counter[tuple[str, int]] = Counter()  # How many entries have a feature of some width.
        self.has_totals = False
        # Without a name, SQLite works in a temporary file that nothing outlives.
        self._database = sqlite3.connect("")
        weakref.finalize(self, self._database.close)
        self.add(entries)

    def add(self, entries: Iterable[Entry]) -> None:
        """Take more entries."""
        try:
            self._database.execute("CREATE TABLE IF NOT EXISTS entries (sentence INTEGER, content BLOB)")
            self._database.executemany("INSERT INTO entries VALUES (?, ?)", self._rows(entries))
            self._database.execute("CREATE INDEX IF NOT EXISTS by_sentence ON entries (sentence)")
        except sqlite3.OperationalError as error:
            raise LmsmtError(f"The lists cannot be kept in a temporary file: {error}. Set TMPDIR.") from None

    def __getitem__(self, sentence: int) -> list[Translation]:
        """The entries of one sentence, in the order of the file."""
        rows = self._database.execute(
            "SELECT content FROM entries WHERE sentence = ? ORDER BY rowid", [sentence]
        )
        return [Translation(*marshal.loads(content)) for (content,) in rows]

    def _rows(self, entries: Iterable[Entry]) -> Iterator[tuple[int, bytes]]:
        for entry in entries:
            each = entry.translation
            self.sizes[entry.sentence] += 1
            self.columns.update((name, len(values)) for name, values in each.features.items())
            self.has_totals |= bool(each.score)
            yield entry.sentence, marshal.dumps((each.words, each.score, each.features, each.links))
