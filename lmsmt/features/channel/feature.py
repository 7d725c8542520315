"""Decoding with a channel model: Model 4 (Watanabe and Sumita 2002), or chunks (Watanabe, Sumita and Okuno
2003)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.base.errors import require_at_least
from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import OptionSource, StateFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.corpus.vocabulary import UNKNOWN, Vocabularies
from lmsmt.features.channel.pieces import AlignmentStatistics, as_tensors
from lmsmt.features.channel.proposing import Proposer
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.models.channel.chunks import HEAD, ChunkModel, mended
from lmsmt.models.channel.climbing import ClimbingConfig, train
from lmsmt.models.channel.model import Alignments, ChannelModel, Units
from lmsmt.models.channel.model4 import Model4
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.table import Translations

_STATISTICS_FILE = "experience.json"


@dataclass(frozen=True)
class ChannelConfig(ClimbingConfig):
    """The model's training, and the options that it proposes."""

    max_length: int = 5
    """The most source words of one option."""
    translations: int = 8
    """How many target words each source string is tried with."""
    insertions: int = 4
    """How many runs of words that generate nothing are tried beside each of those."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, max_length=self.max_length, translations=self.translations)
        require_at_least(0, insertions=self.insertions)


@dataclass(frozen=True)
class ChunkConfig(ChannelConfig):
    """The training of the chunk-based model, and the options that it proposes."""

    size: int = 3
    """The most target words of a chunk."""
    seen: bool = True
    """Also propose the chunks of the corpus' best alignments, with a bonus."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, size=self.size)


@dataclass(frozen=True)
class Ends(Record):
    """What a channel model remembers of hypotheses. Each field is `(hypothesis,)`.

    `entry` and `source_class` are those of the first of its `Units`, and `exit` and `target_class` those of
    the last. `unlinked` and `length` count source words.
    """

    entry: Tensor  # It is negative once the first jump of the sentence is paid.
    source_class: Tensor
    exit: Tensor
    target_class: Tensor
    unlinked: Tensor
    length: Tensor


class ChannelFeature(OptionSource, StateFeature, LearntFeature):
    """log P(source, alignment | translation), in two values: what the units give alone, and their order.

    Its options take the place of the phrase table's. The source words of a unit lie side by side, with only
    unlinked words between them.
    """

    initial_weights: tuple[float, ...] = (0.15, 0.15)
    needs_tree = False
    counts_unlinked = True  # The factor for the whole sentence depends on their number.
    model: ChannelModel

    def fit(self, data: TrainingData) -> None:
        hidden = train(self.model.to(data.device), data.corpus, self.config)
        has_chunks = isinstance(self.model, ChunkModel)
        self._use(
            AlignmentStatistics.of(hidden, self.config.translations, self.config.insertions, has_chunks)
        )

    def save(self, directory: Path) -> None:
        super().save(directory)
        write_json(directory / _STATISTICS_FILE, self._proposer.statistics.as_json())

    def load(self, directory: Path) -> None:
        self.model.load(directory / "parameters.safetensors", "model.")
        self._use(AlignmentStatistics.from_json(read_json(directory / _STATISTICS_FILE)))

    def hidden(self, pairs: AlignedBitext) -> Alignments:
        """The model's hidden alignments for options, which come as `pairs` with links."""
        return self.model.from_links(pairs)

    def offer(self, context: Source, options: Options, helpers: Sequence[Any]) -> Options:
        # All source spans that are short enough and have no unknown word, as (sentence, start, words).
        spans = [
            (row, start, words[start:end])
            for row, words in enumerate(map(tuple, context.words.tolist()))
            for start in range(len(words))
            for end in range(start + 1, min(start + self.config.max_length, len(words)) + 1)
            if UNKNOWN not in words[start:end]
        ]

        # A small phrase table, with the pieces of each distinct source string in consecutive rows.
        pieces = self._proposer(words for *_, words in spans)
        seen = self._proposer.statistics.seen
        strings = sorted(pieces)
        text, links = as_tensors([each for words in strings for each in pieces[words]])
        counts = text.values.new_tensor(
            [seen.get(words, {}).get(each, 0) for words in strings for each in pieces[words]]
        )
        table = Translations(
            text,
            links,
            options.target.scores.new_zeros(len(text), options.target.scores.shape[1]).cpu(),
            counts,
        )

        # Each span gets one option for each piece of its string.
        numbers = {words: number for number, words in enumerate(strings)}
        sizes = counts.new_tensor([len(pieces[each]) for each in strings])  # (string,)
        # (span, 4): sentence, start, end, and the number of the string
        places = counts.new_tensor(
            [(row, start, start + len(words), numbers[words]) for row, start, words in spans]
        ).view(-1, 4)
        rows = Ragged.from_lengths(torch.arange(len(table), device="cpu"), sizes)[places[:, 3]]
        sentence, start, end, _ = take(places, rows.rows).to(options.start.device).T
        offered = options.offered(sentence, start, end, table[rows.values].to(start.device))
        # The table still serves a word that is never linked, and copies an unknown one.
        is_served = count(offered.cuts(context)[0][end - start == 1], len(context.words.values)) > 0
        kept = pick((options.end - options.start == 1) & ~take(is_served, options.cuts(context)[0]))
        return Options.concatenate([options[kept], offered])

    def start_states(self, context: Source, options: Options) -> tuple[Tensor, Ends]:
        hidden = self.hidden(options.as_pairs(context, self.vocabularies.target))
        units: Units = self.model.units(hidden)
        rows = torch.arange(len(options), device=options.start.device)
        # The first and the last unit of each option, in target order.
        first, last = (units[torch.searchsorted(units.owner, rows + step) - step] for step in (0, 1))
        unlinked = hidden.source.sum((~hidden.is_linked).long()) * self.counts_unlinked
        ends = Ends(
            entry=options.start + first.entry,
            source_class=first.source_class,
            exit=options.start + last.exit,
            target_class=last.target_class,
            unlinked=unlinked,
            length=options.covered,
        )
        values = self._values(0, self._alone(hidden))
        # Only the chunk-based model has a third value, which takes the bonus for chunks that were seen.
        bonus = options.target.count.log1p() * options.is_offered * (options.covered - 1)
        values[:, 2:].copy_(bonus[:, None])
        return values, ends

    def join_states(
        self, context: Source, first: Ends, second: Ends, inverted: Tensor
    ) -> tuple[Tensor, Ends]:
        joined = Ends(
            first.entry,
            first.source_class,
            second.exit,
            second.target_class,
            first.unlinked + second.unlinked,
            first.length + second.length,
        )
        return self._jump(first.exit, first.target_class, second), joined

    def begin_sentence(self, context: Source, state: Ends) -> tuple[Tensor, Ends]:
        zeros = torch.zeros_like(state.entry)
        return self._jump(zeros - 1, zeros, state) * (state.entry >= 0)[:, None], replace(
            state, entry=zeros - 1, source_class=zeros
        )

    def end_sentence(self, context: Source, state: Ends) -> Tensor:
        return self._values(1, self.model.whole(state.unlinked, state.length))

    def score_derivations(self, context: Source, derivations: Derivations) -> Tensor:
        (values, ends), owner = self.start_states(context, derivations.rules), derivations.rule_owner
        # Each rule is entered from the exit of the one before it, and a derivation's first from -1.
        follows = torch.arange(len(owner), device=owner.device) > take(derivations.rule_offsets, owner)
        values += self._jump((ends.exit.roll(1) + 1) * follows - 1, ends.target_class.roll(1) * follows, ends)
        rules = Ragged(owner, derivations.rule_offsets)
        return rules.sum(values) + self._values(
            1, self.model.whole(rules.sum(ends.unlinked), rules.sum(ends.length))
        )

    def _use(self, statistics: AlignmentStatistics) -> None:
        def score(pairs: AlignedBitext) -> list[float]:
            return self._alone(self.hidden(pairs.to(self.model.source_classes.device))).tolist()

        size = getattr(self.config, "size", None)
        statistics = statistics if getattr(self.config, "seen", False) else replace(statistics, seen={})
        self._proposer = Proposer(
            statistics, self.vocabularies, score, self.config.translations, (size or 1, size or 4)
        )

    def _alone(self, hidden: Alignments) -> Tensor:
        """`(alignment,)`: the log probability of each option's units, without the jump into the first."""
        events, factors = self.model.events(hidden, is_whole=False)
        return factors + self.model.total(events, len(hidden))

    def _jump(self, start: Tensor, target_class: Tensor, into: Ends) -> Tensor:
        """`(hypothesis, size)`: the values of the jumps from the source positions `start` into `into`."""
        return self._values(
            1,
            self.model.tables["jump"](
                self.model.jumps(start, start, target_class, into.entry, into.source_class)
            ),
        )

    def _values(self, column: int, scores: Tensor) -> Tensor:
        return pad(scores[:, None], (column, self.size - 1 - column))


@register("model4")
class Model4Feature(ChannelFeature):
    """The log probability of the source and its alignment under Model 4: that of the cepts, and of their
    order."""

    Config = ChannelConfig

    def __init__(self, config: ChannelConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.model = Model4(vocabularies, config.classes)


@register("chunks")
class ChunkFeature(ChannelFeature):
    """The log probability of the source and its alignment under the chunk-based model, in two values.

    The first is that of the chunks, and the second that of their order. A chunk that was seen n times adds
    log(1 + n) to a third value, for each source word beyond its first. A bonus for the chunk as a whole would
    favour many short ones, since those are seen most often.
    """

    Config = ChunkConfig
    initial_weights = (0.15, 0.15, 0.1)
    counts_unlinked = False

    def __init__(self, config: ChunkConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.model = ChunkModel(vocabularies, config.classes, config.size)

    def hidden(self, pairs: AlignedBitext) -> Alignments:
        """The hidden alignments for options. Each is one chunk, whose first link joins its two heads."""
        hidden = ChannelModel.from_links(self.model, pairs)
        heads = pairs.links.first
        for roles, position in zip((hidden.source_roles, hidden.target_roles), heads.T, strict=True):
            roles.values.index_fill_(0, roles.offsets[:-1] + position, HEAD)
        return mended(hidden)
