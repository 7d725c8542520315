"""What an aligner is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import torch

from lmsmt.base.tensors import Ragged, take
from lmsmt.corpus.bitext import Bitext
from lmsmt.corpus.vocabulary import MARKERS, Vocabularies, Vocabulary

Spelling = Callable[[str], str]


@dataclass(frozen=True)
class Job:
    """Sentence pairs on the CPU, none with an empty side."""

    bitext: Bitext
    """The pairs as ids. `bitext.source` and `bitext.target` are `Ragged` tensors."""
    vocabularies: Vocabularies
    """The words of those ids."""
    device: torch.device
    """The device that the user chose."""
    directory: Path
    """A folder for logs and checkpoints. A run that resumes finds it as it was left."""
    languages: Sequence[str] = ("", "")
    """The two language codes, which are empty if unknown."""
    lines: Sequence[int] | None = None
    """Where the pairs stand in the user's files, if some were skipped."""
    encoding: str | None = None
    """The encoding of the user's files."""

    def sentences(self) -> list[tuple[list[str], list[str]]]:
        """The source tokens and the target tokens of each pair."""
        words, text = self.vocabularies, self.bitext
        return list(zip(words.source.decode(text.source), words.target.decode(text.target), strict=True))

    def respelt(self, source: Spelling, target: Spelling) -> "Job":
        """The job with each word spelt anew. Words that get the same spelling become one."""
        given, given_words = _respelt(self.bitext.source, self.vocabularies.source, source)
        other, other_words = _respelt(self.bitext.target, self.vocabularies.target, target)
        return replace(self, bitext=Bitext(given, other), vocabularies=Vocabularies(given_words, other_words))


def _respelt(text: Ragged, vocabulary: Vocabulary, spell: Spelling) -> tuple[Ragged, Vocabulary]:
    spellings = list(map(spell, vocabulary.words))
    merged = Vocabulary(dict.fromkeys(spellings[len(MARKERS) :]))
    return text.with_values(take(text.values.new_tensor(merged.ids(spellings)), text.values)), merged
