"""The source of options that turns a network's translations into phrase pairs with links and scores."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.storage import load_tensors
from lmsmt.base.sharing import LastBatch
from lmsmt.base.tensors import Ragged, pick, prefix_sums, take
from lmsmt.base.tensors.groups import count, distinct
from lmsmt.base.tensors.hashing import append, hash_rows
from lmsmt.contract.feature import OptionSource, RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.contract.prefixes import Reader
from lmsmt.corpus.bitext import Bitext, Tokens
from lmsmt.corpus.vocabulary import UNKNOWN, Vocabularies
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.features.translation.proposals.beam import beam_search
from lmsmt.features.translation.proposals.copies import NO_ORIGIN, UNKNOWN_WORD, kinds_of, with_copies
from lmsmt.tables.align.blocks import Blocks, find_blocks, widen_targets
from lmsmt.tables.align.imitation import LinkModel
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.extract import InnerLinks
from lmsmt.tables.phrases.table import Translations

_LEAST_POSTERIOR = 0.4  # Of a link. One that only one direction is sure of still counts.


@dataclass(frozen=True)
class ProposalConfig:
    """The network that proposes translations, and which options are made of them."""

    network: str = "left_to_right"
    """The name of an encoder_decoder or a pretrained_translator that takes part in the search."""
    beam: int = 12
    """How many translations the network proposes for each sentence."""
    max_length: int = 0
    """Also offer the phrase pairs inside the proposed translations, of up to this many words."""
    alone: bool = False
    """Drop the options of the phrase table."""

    def __post_init__(self) -> None:
        require_at_least(1, beam=self.beam)
        require_at_least(0, max_length=self.max_length)
        require(not (self.alone and self.max_length), "alone=true takes whole translations. Drop max_length.")


@register("proposals")
class Proposals(OptionSource, RuleFeature, LearntFeature):
    """The number of phrase pairs that come from a network and not from the table, and of their words.

    Their two lexical weights also stand in for their phrase probabilities.
    """

    Config = ProposalConfig
    initial_weights = (0.0, 0.0)
    memorizes = False
    takes_gaps = True

    link_model: LinkModel
    target_kinds: Tensor  # (target word,)

    def __init__(self, config: ProposalConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        kinds = torch.tensor([UNKNOWN_WORD, *kinds_of(vocabularies.target.words[UNKNOWN + 1 :])])
        self.register_buffer("target_kinds", kinds, persistent=False)
        self._last_batch = LastBatch[list[list[list[str]]]]()

    @property
    def helpers(self) -> Sequence[str]:
        return [self.config.network]

    def fit(self, data: TrainingData) -> None:
        self.link_model = LinkModel.estimate(data.corpus, self.vocabularies, data.device)

    def load(self, directory: Path) -> None:
        self.link_model = LinkModel.from_state(
            load_tensors(directory / "parameters.safetensors"), "link_model."
        )

    def words_from_helpers(self, sentences: Sequence[Tokens], helpers: Sequence[Any]) -> Iterable[str]:
        found = self._proposed(sentences, helpers[0]) if hasattr(helpers[0], "propose") else []
        return (word for own in found for words in own for word in words)

    def score_rules(self, context: Source, options: Options) -> Tensor:
        return torch.stack(
            [options.is_offered, options.is_offered * options.target.words.lengths], dim=1
        ).float()

    def offer(self, context: Source, options: Options, helpers: Sequence[Reader]) -> Options:
        sentence, pairs = self._translations(context, helpers[0])
        if not len(sentence):
            return options
        # Each proposal is one block as a whole. With `max_length`, the phrase pairs inside it are blocks too.
        source, target = pairs.source, pairs.target
        blocks = Blocks(source.offsets[:-1], source.offsets[1:], target.offsets[:-1], target.offsets[1:])
        if longest := self.config.max_length:
            blocks = Blocks.concatenate([blocks, widen_targets(pairs, find_blocks(pairs, longest), longest)])
        start = take(source.positions, blocks.source_start)
        offered = options.offered(
            take(sentence, take(source.rows, blocks.source_start)),
            start,
            start + blocks.source_length,
            self._target_halves(context, pairs, blocks),
        )
        if self.config.alone:  # The table still serves a sentence for which the network has nothing.
            options = options[pick(take(count(sentence, len(context)), options.sentence) == 0)]
        # Of options with the same span and target words, the first stays, so the table's go before proposals.
        both = Options.concatenate([options, offered])
        spans = append(append(both.sentence, both.start), both.end)
        return both[distinct(append(spans, hash_rows(both.target.words)))[0]]

    def _translations(self, source: Source, reader: Reader) -> tuple[Tensor, AlignedBitext]:
        """The sentence of each proposal, and the proposals as pairs whose targets may hold new words."""
        words = source.words
        # (source word,): its kind, which tells the protected spans and any unknown words that must be copied.
        spans = words.values.new_tensor(kinds_of(word for tokens in source.tokens for word in tokens))
        if hasattr(reader.feature, "propose"):  # It has subwords of its own, and so no unknown words.
            found = [
                (row, each)
                for row, own in enumerate(self._proposed(source.tokens, reader.feature))
                for each in own
            ]
            kinds, owner = words.with_values(spans), spans.new_tensor([row for row, _ in found])
            drafts = Ragged.from_lists(source.ids(each) for _, each in found).to(spans.device)
            draft_kinds = spans.new_tensor(kinds_of(word for _, each in found for word in each))
        else:
            require(
                hasattr(reader.feature, "likely_words"),
                f"'{self.config.network}' cannot propose translations. Name an encoder_decoder or a "
                "pretrained_translator as the network.",
            )
            kinds = words.with_values(
                spans.masked_fill((words.values == UNKNOWN) & (spans == 0), UNKNOWN_WORD)
            )
            may_copy = kinds.sum((kinds.values == UNKNOWN_WORD).long()) > 0
            owner, drafts = beam_search(reader, words.lengths, may_copy, self.config.beam)
            draft_kinds = take(self.target_kinds, drafts.values)

        # Put the copies in, and drop the proposals that this leaves empty.
        mended, places = with_copies(kinds[owner], source.copies[owner], drafts, draft_kinds)
        rows = pick(mended.lengths > 0)
        sentence, text = take(owner, rows), mended[rows]
        origins = mended.with_values(places)[rows]
        if not len(rows):
            return sentence, AlignedBitext(text, text, text)

        # (proposal, source position, target position): a copy is linked to its origin and to nothing else.
        # The other words get the links that the link model finds likely.
        linked = self.link_model(Bitext(words[sentence], source.known(text))) >= _LEAST_POSTERIOR
        positions = torch.arange(linked.shape[1], device=rows.device)
        copied = origins.padded(NO_ORIGIN)[:, None, :] == positions[:, None]
        found = (copied | (linked & ~copied.any(1, keepdim=True) & ~copied.any(2, keepdim=True))).nonzero()
        links = Ragged.from_lengths(found[:, 1:], count(found[:, 0], len(rows)))
        return sentence, AlignedBitext(words[sentence], text, links)

    def _proposed(self, sentences: Sequence[Tokens], translator: Any) -> list[list[list[str]]]:
        """The words of a pretrained translator's proposals, which are generated once for a batch."""
        return self._last_batch.result(translator.propose, sentences, self.config.beam)

    def _target_halves(self, source: Source, pairs: AlignedBitext, blocks: Blocks) -> Translations:
        """The target sides of `blocks` of `pairs`, with their links and their four phrase scores."""
        weights = self.link_model.table.lexical_weights(replace(pairs, target=source.known(pairs.target)))
        # (block,): a log lexical weight is the sum of those of the block's words.
        backward, forward = (
            take(sums, end) - take(sums, start)
            for sums, start, end in (
                (prefix_sums(weights[0].double()), blocks.source_start, blocks.source_end),
                (prefix_sums(weights[1].double()), blocks.target_start, blocks.target_end),
            )
        )
        scores = torch.stack([backward, backward, forward, forward], dim=1).float()
        words = pairs.target.ranges(blocks.target_start, blocks.target_end)
        return Translations(words, InnerLinks(pairs)(blocks), scores, torch.zeros_like(blocks.source_start))
