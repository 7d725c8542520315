"""The options that say which text an experiment runs on, and how it is tokenised."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from lmsmt.base.errors import LmsmtError, require, require_at_least, require_choice
from lmsmt.base.seeds import SAME_FOR_ALL_SEEDS
from lmsmt.corpus.annotations import KINDS
from lmsmt.corpus.bitext import CleaningConfig
from lmsmt.corpus.factors import SURFACE, require_factors
from lmsmt.corpus.raw.scanning import ProtectionConfig
from lmsmt.corpus.readers.request import require_two_columns
from lmsmt.corpus.splits import HoldOutConfig
from lmsmt.corpus.tokenizers import TOKENIZERS, ReversibleTokenizer, Tokenizer, new_tokenizer
from lmsmt.models.parsing.induction.tagging import InductionConfig


@dataclass(frozen=True)
class DataOptions:
    """The options `data.*`, checked against one another before any file is opened."""

    name: str | None = None
    """A named data set. Select it with data=NAME, which also sets its languages and tokeniser."""
    train: Path | None = None
    """The training text: the PREFIX of the files PREFIX.SOURCE and PREFIX.TARGET, or one FILE with both
    languages, as a table, JSON, Parquet, TMX, XLIFF, PO or an archive. lmsmt inspect shows how it is read."""
    dev: Path | None = None
    """The prefix or file to tune on. Unset, a named set uses its own, a training FILE that has no splits at
    all gets some held out, and other text is not tuned."""
    test: Path | None = None
    """The prefix or file to report scores on. Unset, it is found as data.dev is."""
    columns: tuple[str, ...] = ()
    """The source and the target column of a FILE, as [A,B], by name or by number from 1. Unset, they are
    found by their languages or their usual names."""
    hold_out: HoldOutConfig = field(default_factory=HoldOutConfig, metadata={SAME_FOR_ALL_SEEDS: True})
    every: int = 1
    """Train on every Nth pair of those that are not held out."""
    source: str | None = None
    """The code of the source language, which is also the suffix of its files."""
    target: str | None = None
    """The code of the target language, which is also the suffix of its files."""
    tokenizer: str | None = None
    """reversible for raw text, which is the default; sentencepiece for the same with subwords in every
    script; characters; moses for Moses' rules; or none for text that is tokenised already."""
    source_tokenizer: str | None = None
    """The tokeniser of the source side alone."""
    target_tokenizer: str | None = None
    """The tokeniser of the target side alone."""
    protect: bool = True
    """Copy numbers, addresses, flags, placeholders, tags, emoji and words in a foreign script whole."""
    protect_patterns: tuple[str, ...] = ()
    """Regular expressions for more spans of raw text, which are always copied whole."""
    vocabulary_size: int = 8000
    """The most pieces that SentencePiece learns."""
    alignment: Path | None = None
    """Your own links for the training text, in Pharaoh format, instead of the aligner's."""
    annotations: tuple[str, ...] = ()
    """Read and keep these even if no feature needs them yet: any of [parses,documents]."""
    parser: str | None = None
    """A directory from lmsmt train-parser, or a spaCy pipeline. It parses the source of each split that has
    no parses, and the system's input."""
    target_parser: str | None = None
    """A directory from lmsmt train-parser, or a spaCy pipeline. It parses the target side of the training
    text, if a model reads those parses."""
    induced_tags: InductionConfig | None = None
    """induced_tags={} gives the source new tags, which are learnt from its parses and translations."""
    cleaning: CleaningConfig = field(default_factory=CleaningConfig)
    domains: tuple[Path, ...] = ()
    """Several training texts, as [A,B], each a prefix or a file. Any data.train or named set comes first. The
    first gives the tokenisers and what is held out. phrases.combination says how they are combined."""
    source_factors: tuple[str, ...] = ()
    """What a source word consists of: some of [surface,lemma,tag,position]. They come from parses, or from
    text that is written as word|lemma|tag."""
    target_factors: tuple[str, ...] = ()
    """What a target word consists of: surface, and some of [lemma,tag,position]. Translations are surface
    text."""
    back_off: bool = False
    """Translate an unknown word as the most frequent one with its lemma, or else with its stem."""
    letters: str | None = None
    """Signs that are letters, as "+'" or none, on the side data.orthography. Unset, they are learnt."""
    respell: Path | None = None
    """Rules for that side's spelling: the old letters, a tab and the new ones on each line."""
    orthography: str = "target"
    """The side that letters, respell and find_variants are for: source or target."""
    find_variants: bool = False
    """Look for mixed spellings on that side. The target takes that of data.monolingual, if that is given.
    Otherwise rules are only proposed."""
    monolingual: tuple[Path, ...] = ()
    """More text in the target language. It gets a second language model, with a weight of its own."""
    back_translate: bool = False
    """If there is data.monolingual, translate it by a system the other way round, and train on that too."""

    def __post_init__(self) -> None:
        require(
            bool(self.name or self.train or self.domains),
            "Give data=NAME, or your own text as data.train=PREFIX or FILE.",
        )
        require(
            bool(self.source and self.target), "Give the two language codes as data.source= and data.target=."
        )
        require(
            not (self.domains and self.alignment),
            "data.alignment= is for one training text. Drop it, or join the domains.",
        )
        require_factors("source_factors", self.source_factors, (SURFACE, "lemma"))
        require_factors("target_factors", self.target_factors, (SURFACE,))
        require_at_least(1, every=self.every)
        require(
            not (self.has_back_translations and (self.alignment or self.parser or self.has_factors)),
            "back_translate= makes text without links, parses or factors. Drop it, or the options for those.",
        )
        require_choice("side", self.orthography, ("source", "target"))
        require(
            self.letters == "none"
            or not any(each.isalnum() or each.isspace() for each in self.letters or ""),
            "letters= takes the signs alone, without spaces, as in data.letters=+:",
        )
        require_two_columns(self.columns, "data.columns")
        require_at_least(10, vocabulary_size=self.vocabulary_size)
        for kind in filter(None, (self.tokenizer, self.source_tokenizer, self.target_tokenizer)):
            require_choice("tokenizer", kind, TOKENIZERS)
        is_protected = isinstance(self.tokenizers()[0], ReversibleTokenizer) and self.protect
        require(
            is_protected or not self.protect_patterns,
            "protect_patterns= needs protect=true and the source tokeniser reversible or sentencepiece.",
        )
        for kind in self.annotations:
            require_choice("annotation", kind, KINDS)
        if self.induced_tags:
            require(bool(self.parser), "induced_tags= starts from the trees of a parser. Give data.parser=.")
            require(
                bool(self.target_parser) or "tags" not in self.induced_tags.factors,
                "The factor tags needs data.target_parser=.",
            )

    @property
    def has_back_translations(self) -> bool:
        return self.back_translate and bool(self.monolingual)

    @property
    def has_factors(self) -> bool:
        return bool(self.source_factors or self.target_factors or self.back_off)

    def tokenizers(self) -> tuple[Tokenizer, Tokenizer]:
        """The source and the target tokeniser, not yet trained."""
        protection = ProtectionConfig(self.protect, self.protect_patterns)
        source = new_tokenizer(self.source_tokenizer or self.tokenizer, str(self.source), protection)
        target = new_tokenizer(self.target_tokenizer or self.tokenizer, str(self.target), protection)
        if self.letters is not None:
            own = source if self.orthography == "source" else target
            if not isinstance(own, ReversibleTokenizer):
                raise LmsmtError("letters= needs the tokeniser reversible or sentencepiece on its side.")
            own.scanner = replace(own.scanner, letters=self.letters.replace("none", ""))
        return source, target
