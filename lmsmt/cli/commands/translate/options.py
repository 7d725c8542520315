"""The options of `lmsmt translate`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.text import STANDARD_STREAM
from lmsmt.cli.commands.system_options import SystemOptions
from lmsmt.search.config import SearchConfig, require_list_size


@dataclass(frozen=True, kw_only=True)
class Config(SystemOptions):
    """Translate text, one line out for each line in."""

    input: Path = Path(STANDARD_STREAM)
    """The text, written as the training text was. A pipe is answered line by line."""
    output: Path = Path(STANDARD_STREAM)
    """The translations."""
    nbest: int | None = None
    """How many distinct translations of each line go to nbest_output. Unset, 100."""
    nbest_output: Path | None = None
    """N-best lists in Moses' format, with word links."""
    alignment_output: Path | None = None
    """The word links of each best translation, in Pharaoh format."""
    tree_output: Path | None = None
    """The BTG tree of each best translation."""
    forest_output: Path | None = None
    """The pruned forest of each line, as JSON lines."""
    mark_errors: bool = False
    """Put doubtful words between ⟦ and ⟧."""
    detector: Path | None = None
    """For mark_errors, a directory from lmsmt detect-errors. Unset, the system's own, or posteriors."""
    reference: Path | None = None
    """Forced decoding: derive these translations. A line that cannot be derived stays empty."""
    shards: int = 1
    """Cut the input into this many runs of lines, each for a job of its own."""
    shard: int | None = None
    """The one to translate, from 0. Joined in order, the outputs of all are those of the whole input."""
    search: dict[str, Any] = field(default_factory=dict, metadata={"overrides": SearchConfig})
    """Changes to the search options that the system stores."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_list_size(1, nbest=self.nbest)
        require(
            self.nbest in (None, 1) or bool(self.nbest_output),
            "nbest= needs a file to write: nbest_output=FILE.",
        )
        require(
            not (self.reference and (self.forest_output or (self.nbest or 1) > 1)),
            "Forced decoding gives one derivation and no forest. Drop nbest= and forest_output=.",
        )
        require(
            not (self.reference and self.mark_errors), "Forced decoding marks no errors. Drop one of the two."
        )
        require(
            self.mark_errors or not self.detector, "detector= is for marking words. Add mark_errors=true."
        )
        require_at_least(1, shards=self.shards)
        require(
            self.shard in range(self.shards) or (self.shard, self.shards) == (None, 1),
            f"Give shards=N with a shard= from 0 to N - 1, not shards={self.shards} with shard={self.shard}.",
        )

    def own_lines(self, count: int) -> range:
        """The numbers of this shard's lines, among the `count` of the input."""
        shard = self.shard or 0
        return range(count * shard // self.shards, count * (shard + 1) // self.shards)
