"""What every parser answers, whether it is one of ours or a spaCy pipeline."""

from collections.abc import Sequence

from lmsmt.base.progress import log
from lmsmt.corpus.syntax.conll import MAX_WORDS
from lmsmt.corpus.syntax.dependencies import Word, regroup, to_parse
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.corpus.tokenizers import Tokenizer


class Parser:
    """The base of dependency parsers.

    Implement `identity`, `parse_tokens` and `parse_lines`. A sentence that is not parsed has no words.
    """

    name: str

    @property
    def identity(self) -> str:
        """A string that stands for the parser among a stage's inputs."""
        raise NotImplementedError

    def parse_tokens(self, sentences: Sequence[Sequence[str]]) -> list[list[Word]]:
        """The dependencies of tokenised sentences, with one `Word` for each token."""
        raise NotImplementedError

    def parse_lines(self, lines: Sequence[str]) -> list[tuple[list[Word], list[int]]]:
        """The words of raw lines, as the parser cuts them, and the character at which each starts."""
        raise NotImplementedError

    def parse(self, sentences: Sequence[Sequence[str]], tokenizer: Tokenizer) -> list[Parse]:
        """The parse of each sentence, which is in the tokens of `tokenizer`."""
        return [
            to_parse(words, None, f"The parse of sentence {number}") if words else Parse()
            for number, words in enumerate(self.dependencies(sentences, tokenizer), 1)
        ]

    def dependencies(self, sentences: Sequence[Sequence[str]], tokenizer: Tokenizer) -> list[list[Word]]:
        """The dependencies of sentences in the tokens of `tokenizer`, with one `Word` for each token.

        Subwords and marks would baffle a parser, so it sees the text that they spell.
        """
        spellings = [each for tokens in sentences if (each := tokenizer.spell(tokens)) is not None]
        if not spellings:
            return self.parse_tokens(sentences)
        parsed = self.parse_lines(["".join(each) for each in spellings])
        return [
            regroup(words, starts, tokens, list(map(len, spelling)))
            if words and len(tokens) <= MAX_WORDS
            else []
            for (words, starts), tokens, spelling in zip(parsed, sentences, spellings, strict=True)
        ]

    def dependencies_of_text(self, lines: Sequence[str]) -> list[list[Word]]:
        """The words of raw lines, as the parser cuts them."""
        return [words for words, _ in self.parse_lines([" ".join(line.split()) for line in lines])]


def is_too_long(line: int, words: int) -> bool:
    """Whether a line is left unparsed, with a warning."""
    if words > MAX_WORDS:
        log.warning("Line %d has over %d words, and is left unparsed.", line, MAX_WORDS)
    return words > MAX_WORDS
