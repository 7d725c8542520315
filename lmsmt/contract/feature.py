"""The contract between the search and a feature.

A feature gives `size` values to a derivation; the model weighs and adds them. There are four levels:
`RuleFeature`, `MergeFeature`, `StateFeature` and, in a module of its own, `PrefixFeature`. The values of
several levels add up. A feature without a level only implements `score_derivations`, and reranks n-best
lists.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from lmsmt.base.io.storage import load_module, save_tensors
from lmsmt.base.tensors import Record
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Merges, Options, Source, Spans
from lmsmt.corpus.vocabulary import Vocabularies

Requirements = Mapping[str, tuple[str, ...]]
"""The methods that a base class leaves to a feature, each with the defaults that call it. A feature that
overrides one of those defaults may do without the method, unless the search calls it."""


def required_by_level(*methods: str) -> Requirements:
    """The requirements of a level: the search calls its `methods`, and so does `score_derivations`."""
    return dict.fromkeys(methods, ("score_derivations",))


@dataclass(frozen=True)
class NoConfig:
    """This feature has no options."""


class Feature(nn.Module):
    """A scorer of whole batches. Values are float32, with `size` as their last dimension."""

    Config: ClassVar[type] = NoConfig
    """A frozen dataclass of the options that recipes may set."""
    initial_weights: Sequence[float] = (0.1,)
    """Where tuning starts: one weight for each value."""
    tunable: bool = True
    """Whether tuning may move the weights."""
    rescore_only: bool = False
    """Keep the feature out of the search, and rerank n-best lists with it. A recipe can set this for any."""
    needs_links: ClassVar[bool] = True
    """Whether it reads word links. If not, it is shown none in training, and no list is aligned for it."""
    needs_parses: bool = False
    """Whether it reads `Source.syntax` or `Source.trees`. It is then trained on an `AnnotatedBitext`.

    Where that depends on its options, its config has a property of this name too."""
    needs_documents: ClassVar[bool] = False
    """Whether it reads `Source.documents`. It is then trained on an `AnnotatedBitext`."""
    needs_marginals: ClassVar[bool] = False
    """Whether it reads `Source.marginals`, in the second pass. The chart then searches each batch twice."""
    learns_sizes: ClassVar[bool] = False
    """Whether training decides the shapes of its tensors, so that `load` takes the stored ones."""
    scores_text: ClassVar[bool | None] = None
    """Whether words and links are all that it needs, so that it can score another decoder's translations.
    Unset, that is assumed of a feature without a level, and of no other."""
    knows_one_domain: bool = False
    """Whether it was trained on one of a system's domains, and lacks the words of later ones. The system
    sets this."""
    takes_gaps: ClassVar[bool | None] = None
    """Whether it may be shown `Rules`, which have gaps. A state feature then joins each rule's runs of target
    words with what fills its gaps, unless it is a `GapFeature`. Unset, that is assumed of a feature that
    scores only merges."""
    ignores_context: ClassVar[bool] = False
    """Whether its rule scores depend on the phrase pair alone, and its merge scores on the width and the
    orientation alone. The search then asks once for each distinct phrase pair, and for each width."""
    _requires: ClassVar[Requirements] = {}

    def __init__(self, config: Any, vocabularies: Vocabularies) -> None:
        super().__init__()
        self.config = config
        """The options, as an instance of `Config`."""
        self.vocabularies = vocabularies
        """The words of both languages."""

    @property
    def size(self) -> int:
        """How many values the feature gives to a translation."""
        return len(self.initial_weights)

    def prepare(self, source: Source) -> Any:
        """Work done once for a batch, such as encoding it. The other methods get the result as `context`."""
        return source

    def score_derivations(self, context: Any, derivations: Derivations) -> Tensor:
        """`(derivation, size)`: the values of finished derivations, from scratch.

        This default adds up rule and merge scores.
        """
        values = torch.zeros(len(derivations), self.size, device=derivations.sentence.device)
        if isinstance(self, RuleFeature):
            values.index_add_(0, derivations.rule_owner, self.score_rules(context, derivations.rules))
        if isinstance(self, MergeFeature):
            values.index_add_(0, derivations.merge_owner, self.score_merges(context, derivations.merges))
        return values

    def permits(self, context: Any, spans: Spans) -> Tensor | None:
        """`(span,)`: a constraint on the source spans that may be translated as a unit.

        Every word must be permitted, and some tree over each sentence.
        """
        return None

    def save(self, directory: Path) -> None:
        """Store what was learnt, as safetensors or text."""
        save_tensors(directory / "parameters.safetensors", self.state_dict())

    def load(self, directory: Path) -> None:
        """Restore what `save` stored, in a feature that was built with the same config."""
        load_module(directory / "parameters.safetensors", self, self.learns_sizes)


class RuleFeature(Feature):
    """Scores phrase options in their source context, once each."""

    _requires: ClassVar[Requirements] = required_by_level("score_rules")

    def score_rules(self, context: Any, options: Options) -> Tensor:
        """`(option, size)`: the values that each option adds to a translation that uses it."""
        raise NotImplementedError


class MergeFeature(Feature):
    """Scores merges by their source spans and orientation, before any hypothesis is ranked."""

    is_costly: ClassVar[bool] = False
    """Whether it scores only the merges of the cells that `search.marginal_threshold` leaves open. It then
    has no say in which those are."""
    _requires: ClassVar[Requirements] = required_by_level("score_merges")

    def score_merges(self, context: Any, merges: Merges) -> Tensor:
        """`(merge, size)`: the values that each merge adds to a translation whose tree has it."""
        raise NotImplementedError


class StateFeature(Feature):
    """Scores candidates by the states of their two halves. Values are `(hypothesis, size)`.

    A state is what the feature remembers of each hypothesis: a `Record` of small tensors.
    """

    ranks_splits: bool = False
    """Whether it scores each split's best candidate in advance. That pays if it is cheap and decisive."""
    scores_neighbors: bool = False
    """Whether `search.lm_threshold` has it join hypotheses with their likely neighbours, as an LM should."""
    needs_tree: ClassVar[bool] = True
    """Whether its values depend on the tree, and not only on the sequence of phrases. If not, `join_states`
    may get halves that do not adjoin in the source. Any stack search can then apply the feature, if it also
    implements `score_derivations`."""
    _requires: ClassVar[Requirements] = required_by_level("start_states", "join_states")

    def start_states(self, context: Any, options: Options) -> tuple[Tensor, Record]:
        """The values and states of hypotheses that consist of one option."""
        raise NotImplementedError

    def join_states(self, context: Any, first: Any, second: Any, inverted: Tensor) -> tuple[Tensor, Record]:
        """The values that merges add to those of their halves, and their states.

        `first` and `second` are in target order, and `inverted: (hypothesis,)` says where that is the reverse
        of their source order.
        """
        raise NotImplementedError

    def join_rows(
        self, context: Any, states: Any, first: Tensor, second: Tensor, inverted: Tensor
    ) -> tuple[Tensor, Record]:
        """`join_states` for two `(hypothesis,)` lists of rows. Override it only to spare copying them."""
        return self.join_states(context, states[first], states[second], inverted)

    def score_derivations(self, context: Any, derivations: Derivations) -> Tensor:
        """`(derivation, size)`: the values of finished derivations, found by replaying the states up each
        tree. An override that reads the words directly is faster."""
        return replay_states(self, context, derivations, super().score_derivations(context, derivations))

    def signature(self, state: Any) -> list[Tensor]:
        """The integer `(hypothesis, ...)` tensors on which hypotheses must agree to be recombined.

        They must hold all that later values depend on. By default they are the whole state.
        """
        return state.columns()

    def begin_sentence(self, context: Any, state: Any) -> tuple[Tensor, Record] | None:
        """The values and new states of hypotheses that are known to start the translation, or None.

        It is called again on all that are built from them, and must then add nothing.
        """
        return None

    def end_sentence(self, context: Any, state: Any) -> Tensor | None:
        """The values that whole translations get last, after `begin_sentence`, or None."""
        return None

    def rest_costs(self, context: Any, state: Any) -> Tensor | None:
        """A guess at values still to come. It steers pruning and is never part of a total."""
        return None


def replay_states(feature: StateFeature, context: Any, derivations: Derivations, values: Tensor) -> Tensor:
    """`values: (derivation, size)` plus all that the states of `feature` give up each derivation's tree."""
    # The leaves. `states` has a row for each node: the rules, and then the merges.
    gains, leaves = feature.start_states(context, derivations.rules)
    values.index_add_(0, derivations.rule_owner, gains)
    merges, (first, second, roots) = derivations.merges, derivations.children
    states = leaves.concatenate([leaves, leaves.blank(len(merges))])

    # The merges, one width at a time, so that children come before their parents.
    widths, order = (merges.end - merges.start).sort(stable=True)
    for rows in order.split(widths.unique_consecutive(return_counts=True)[1].tolist()) if merges else ():
        halves = states[first[rows]], states[second[rows]]
        gains, joined = feature.join_states(context, halves[0], halves[1], merges.inverted[rows])
        values.index_add_(0, derivations.merge_owner[rows], gains)
        states.put(len(leaves) + rows, joined)

    # Both ends of the sentence.
    gains, whole = feature.begin_sentence(context, states[roots]) or (values.new_zeros(1), states[roots])
    ending = feature.end_sentence(context, whole)
    return values + gains if ending is None else values + gains + ending


class OptionSource(Feature):
    """Adds options to those of the phrase table, or takes some away, before any is scored."""

    _requires: ClassVar[Requirements] = required_by_level("offer")

    @property
    def helpers(self) -> Sequence[str]:
        """The names of the prefix features that it consults. They must take part in the search."""
        return ()

    def extra_words(self, sentences: Sequence[Sequence[str]]) -> Iterable[str]:
        """Target words that it will offer, and that the vocabulary may lack. `Source.ids` then knows them."""
        return ()

    def words_from_helpers(
        self, sentences: Sequence[Sequence[str]], helpers: Sequence[Feature]
    ) -> Iterable[str]:
        """Target words that it will offer, that the vocabulary may lack, and that only `helpers` can tell."""
        return ()

    def offer(self, context: Any, options: Options, helpers: Sequence[Any]) -> Options:
        """All options of the batch. `helpers` holds a `Reader` for each. `Options.offered` makes new ones."""
        raise NotImplementedError
