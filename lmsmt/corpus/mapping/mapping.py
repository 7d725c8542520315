"""From the tokens of a source and its translation to the models' words, and back."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from operator import itemgetter
from pathlib import Path

from lmsmt.base.io.atomic import interpreting, read_json, write_json
from lmsmt.corpus.annotations import Annotated
from lmsmt.corpus.factors import Analysis, split_bars, surfaces
from lmsmt.corpus.mapping.balancing import Balancer, Restored
from lmsmt.corpus.mapping.factoring import Factoring, analyses_of
from lmsmt.corpus.mapping.recasing import SourceCase, recased
from lmsmt.corpus.mapping.restoring import Copyable, Link, with_copies
from lmsmt.corpus.plain import plain_text
from lmsmt.corpus.raw.copying import Copying, find_copies, keeps_its_order
from lmsmt.corpus.raw.markers import with_markers
from lmsmt.corpus.raw.tokens import (
    JOINER,
    MARKS,
    SPANS,
    SYMBOLS,
    Kind,
    Token,
    places_of,
)
from lmsmt.corpus.tokenizers import ReversibleTokenizer, Tokenizer
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary

_ORDINARY = (Kind.NUMBER, Kind.NAME)  # A translation may have these though its source has not, as 八 gives 8.
_FACTORS = "factors.json"


@dataclass(frozen=True)
class WordPair:
    """A training pair as the models see it."""

    source: list[str]
    target: list[str]
    copies: list[Link]  # Each stand-in of the source has one in the target.


@dataclass(frozen=True)
class TextMapping:
    """Turns lines into the models' words, and a translation's words back into text.

    The tokenisers of both sides, and the words that the models know, once there are any.
    """

    source: Tokenizer
    target: Tokenizer
    vocabularies: Vocabularies | None = None
    factors: tuple[Factoring, Factoring] | None = None  # Of the source and the target.

    @classmethod
    def load(cls, directory: Path, vocabularies: Vocabularies | None = None) -> "TextMapping":
        source, target = (Tokenizer.load(directory / side) for side in ("source", "target"))
        if not (directory / _FACTORS).exists():
            return cls(source, target, vocabularies)
        with interpreting(directory):
            one, other = (Factoring(**each) for each in read_json(directory / _FACTORS))
        return cls(source, target, vocabularies, (one, other))

    def save(self, directory: Path) -> None:
        self.source.save(directory / "source")
        self.target.save(directory / "target")
        if self.factors:
            write_json(directory / _FACTORS, list(map(asdict, self.factors)))

    @cached_property
    def changes_words(self) -> bool:
        """Whether the models' words may differ from the tokens."""
        return bool(self.factors) or any(
            isinstance(each, ReversibleTokenizer) for each in (self.source, self.target)
        )

    def source_words(self, line: str) -> Sequence[str]:
        """The words of a normalised line to translate. They carry its tokens, for `restore`."""
        if not (isinstance(self.source, ReversibleTokenizer) or self.factors):
            return self.source.tokenize(line)
        line, given = (self.factors and self.factors[0].reads_bars and split_bars(line)) or (line, None)
        tokens: Sequence[Token] = self.source.scan(line)
        starts: Sequence[int] = ()
        if isinstance(self.source, ReversibleTokenizer):
            if self.copying:
                tokens = with_markers(tokens, self.source.prepared(line), self.source.casing)
            starts = self.source.sentences.starts(tokens)
        return Annotated.of(self._fused_source(tokens, given, None), raw=tokens, starts=starts)

    def with_parsed_factors(self, source: Sequence[str]) -> Sequence[str]:
        """Words from `source_words`, with their parse's lemmas and tags in place of the usual ones."""
        if not (self.factors and isinstance(source, Annotated) and source.parse and source.raw):
            return source
        words = tuple(self._fused_source(source.raw, None, source))
        return Annotated.of(
            words, replace(source.parse, words=words), source.document, source.raw, source.starts
        )

    def raw_tokens(self, lines: Iterable[str]) -> Iterator[list[Token] | None]:
        """The raw tokens of each source line, or None for each if the tokeniser is not reversible."""
        is_raw = isinstance(self.source, ReversibleTokenizer)
        return (self.source.scan(line) if is_raw else None for line in lines)

    def target_words(self, tokens: Sequence[Token], source: Sequence[str] | None = None) -> list[str]:
        """The words of a translation of `source`, which is from `source_words`, or of text that has none."""
        if source is None:
            spans = [at for at in range(len(tokens)) if tokens[at].kind in SPANS and self.copying]
            words = self._target_words(tokens, {at: tokens[at] for at in spans})
        else:
            raw = self._tokens_of(source)
            words = self._translation(raw, self._copied(raw), tokens)[0]
        return list(map(self.factors[1].fused, words)) if self.factors else words

    def translation_words(self, line: str, source: Sequence[str] | None = None) -> list[str]:
        """The models' words for a normalised target line, which translates `source` if that is given."""
        return (
            self.target_words(self.target.scan(line), source)
            if self.changes_words
            else self.target.tokenize(line)
        )

    def words_of_tokens(self, tokens: Sequence[str], source: Sequence[str] | None = None) -> Sequence[str]:
        """The models' words for written target `tokens`, which translate `source` if that is given."""
        return self.target_words(self.target.read(tokens), source) if self.changes_words else tokens

    def pair(self, source_line: str, target_line: str) -> WordPair:
        """The models' words for a training pair, with a link for each span that is copied.

        A span that this very translation lacks stays an ordinary word of the source.
        """
        if not self.changes_words:
            return WordPair(self.source.tokenize(source_line), self.target.tokenize(target_line), [])
        source = self.source.scan(source_line)
        target, copies = self._translation(source, self._copied(source), self.target.scan(target_line))
        return WordPair(self._source_words(source, [at for at, _ in copies]), target, copies)

    def restore(self, source: Sequence[str], words: Sequence[str], links: Sequence[Link]) -> list[str]:
        """The tokens of a translation of `source`: its `words`, with their copies, spacing and case."""
        return (
            self.target.write(self.restorer(source)(words, links).tokens)
            if self.changes_words
            else list(words)
        )

    def finisher(self, source: Sequence[str]) -> Callable[[Sequence[str], Sequence[Link]], str]:
        """Turns the words and links of a translation of `source` into the line that a user gets.

        That is what `restore` gives, detokenised.
        """
        if not self.changes_words:
            return lambda words, _: self.target.detokenize(words)
        restored = self.restorer(source)
        return lambda words, links: self.target.text_of(restored(words, links).tokens)

    def with_case(self, source: Sequence[str], tokens: Sequence[str], links: Sequence[Link]) -> list[str]:
        """The tokens of another decoder's translation, which may be truecased, in the case of `source`."""
        if not (self.vocabularies and isinstance(self.target, ReversibleTokenizer)):
            return list(tokens)
        read = self.target.read(tokens)
        unknown = {at for at, token in enumerate(tokens) if token not in self.vocabularies.target}
        cased = recased(
            self.target, SourceCase.of(self.source, self._tokens_of(source)), read, links, unknown
        )
        return [
            token.replace(old.text, new.text) for token, old, new in zip(tokens, read, cased, strict=True)
        ]

    def source_tokens(self, source: Sequence[str]) -> list[str]:
        """The tokens that `source_words` made `source` of."""
        return self.source.write(self._tokens_of(source))

    def source_text(self, source: Sequence[str]) -> str:
        """The plain text of words from `source_words`."""
        return plain_text(self.source, self.source_tokens(source))

    def target_text(self, source: Sequence[str], words: Sequence[str], links: Sequence[Link]) -> str:
        """The plain text of the translation `words` of `source`, which is from `source_words`."""
        return plain_text(self.target, self.restore(source, words, links))

    @property
    def copying(self) -> Copying | None:
        """What is known of protected spans, unless the source has none."""
        if isinstance(self.source, ReversibleTokenizer) and self.source.scanner.protection.enabled:
            return self.source.copying
        return None

    @cached_property
    def _surfaces(self) -> Vocabulary:
        return Vocabulary(self.factors[1].usual if self.factors else ())

    def restorer(self, source: Sequence[str]) -> Callable[[Sequence[str], Sequence[Link]], Restored]:
        """A function from the words and links of any translation of `source` to its raw tokens.

        The source is analysed only once, for all its translations.
        """
        known = self.vocabularies.target if self.vocabularies else Vocabulary([])
        raw, source_words = self._tokens_of(source), list(source)
        case = SourceCase.of(self.source, raw)
        if self.factors:
            source_words, known = list(surfaces(source)), self._surfaces
        copyable = Copyable.of(raw, source_words, known)
        balanced: Callable[[Sequence[Token], Sequence[Link]], Restored] = Restored
        if isinstance(self.source, ReversibleTokenizer) and isinstance(self.target, ReversibleTokenizer):
            balanced = Balancer(raw, self.target.spacing, known)

        def restored(words: Sequence[str], links: Sequence[Link]) -> Restored:
            # Drop the factors, put the source's text in place of stand-ins and unknown words, recase, and
            # pair the brackets.
            words = surfaces(words) if self.factors else words
            tokens, copied = with_copies(self.source, self.target, copyable, words, links, known)
            return balanced(recased(self.target, case, tokens, links, copied), links)

        return restored

    def _fused_source(
        self, tokens: Sequence[Token], given: Sequence[Analysis] | None, parsed: Annotated | None
    ) -> list[str]:
        """The models' words for source `tokens`, fused with their factors if the system has any.

        An unknown word that the target knows gets the target's factors, so that its copy is known.
        """
        words = self._source_words(tokens, self._copied(tokens))
        if not (self.factors and self.vocabularies):
            return words
        (source, target), known = self.factors, self.vocabularies.source
        given = given or analyses_of(parsed or words, tokens, parsed.parse if parsed else None)
        words = [source.known_form(word, each, known) for word, each in zip(words, given, strict=True)]
        return [target.fused(word) if word not in known and word in target.usual else word for word in words]

    def _tokens_of(self, source: Sequence[str]) -> Sequence[Token]:
        return source.raw if isinstance(source, Annotated) and source.raw else self.source.read(source)

    def _copied(self, tokens: Sequence[Token]) -> list[int]:
        """The positions of the source's protected spans that are to be copied."""
        copying = self.copying
        return [at for at in places_of(SPANS, tokens) if copying.is_copied(tokens, at)] if copying else []

    def _source_words(self, tokens: Sequence[Token], copied: Sequence[int]) -> list[str]:
        """The models' words for source `tokens`, with stand-ins at the positions `copied`.

        The models see only the spacing of symbols, which tells an opening quote from a closing one.
        """
        if not isinstance(self.source, ReversibleTokenizer):
            return self.source.write(tokens)
        if not {"", " "}.issuperset(map(itemgetter(2), tokens)):
            tokens = [
                token._replace(gap=" ") if len(token.gap) > 1 or token.gap > " " else token
                for token in tokens
            ]
        usual = self._in_usual_form(self.source, tokens, {at: tokens[at] for at in copied})
        if self.source.cuts_all_words:
            return self.source.write(usual)
        symbols = places_of(SYMBOLS, tokens)
        words = self.source.spacing.write(usual, beside=symbols)
        for at in {symbol + step for symbol in symbols for step in (-1, 0, 1)} - {-1, len(words)}:
            if (bare := words[at].strip(MARKS)) != words[at] and not self._is_known_symbol(
                tokens[at], words[at]
            ):
                words[at] = bare
        return words

    def _is_known_symbol(self, token: Token, word: str) -> bool:
        return token.kind == Kind.SYMBOL and (self.vocabularies is None or word in self.vocabularies.source)

    def _translation(
        self, source: Sequence[Token], copied: Sequence[int], target: Sequence[Token]
    ) -> tuple[list[str], list[Link]]:
        """The models' words for `target`, and the links of the `copied` source spans that it has.

        A placeholder or the like that comes from nowhere gets a stand-in too, so no phrase pair has it.
        """
        copies = find_copies(source, target, copied)
        spans = {at: token for at, token in enumerate(target) if token.kind in SPANS and self.copying}
        if spans:
            translated = {token.kind for at, token in enumerate(source) if at not in copied}
            spans = {
                at: token
                for at, token in spans.items()
                if keeps_its_order(token) or not (token.kind in _ORDINARY or token.kind in translated)
            }
        return self._target_words(target, spans | {place: source[at] for at, place in copies}), copies

    def _target_words(self, tokens: Sequence[Token], spans: dict[int, Token]) -> list[str]:
        words = self.target.write(self._in_usual_form(self.target, tokens, spans))
        for at in spans:  # A span that is joined to its neighbour is so in the source too, and follows that.
            words[at] = words[at].strip(JOINER)
        return words

    def _in_usual_form(
        self, tokenizer: Tokenizer, tokens: Sequence[Token], spans: dict[int, Token]
    ) -> list[Token]:
        """The `tokens` in their usual case, with the stand-ins of `spans` at their places."""
        usual = list(tokens)
        if isinstance(tokenizer, ReversibleTokenizer):
            usual = tokenizer.casing.in_usual_case(tokens, tokenizer.sentences)
        for at, span in spans.items():
            assert self.copying
            usual[at] = Token(self.copying.stand_in(span), Kind.STAND_IN, tokens[at].gap[:1] and " ")
        return usual
