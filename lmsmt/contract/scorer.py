"""The log-linear model: named features and their weights."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.tensors import Record
from lmsmt.base.tensors.hashing import fold_into, hash_table_rows, mix
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature, MergeFeature, OptionSource, RuleFeature, StateFeature
from lmsmt.contract.gaps import ExpansionFeature, Expansions
from lmsmt.contract.inputs import Merges, Options, Source, Spans
from lmsmt.contract.prefixes import PrefixFeature, Reader
from lmsmt.contract.weights import Weights

States = tuple[Record, ...]
"""One state for each `StateFeature` of the model."""

F = TypeVar("F", bound=Feature)


@dataclass(frozen=True)
class Term(Generic[F]):
    """A feature, prepared for a batch."""

    name: str
    feature: F
    context: Any
    weights: list[float]
    checksum: Tensor  # (): the sum of all its values so far, which is finite if they all are

    def check(self, values: Tensor, rows: int) -> Tensor:
        expected = (rows, len(self.weights))
        require(
            values.shape == expected,
            f"The feature '{self.name}' gave {tuple(values.shape)} values, not {expected}.",
        )
        self.checksum.add_(values.sum())
        return values

    def weighted(self, values: Tensor) -> Tensor:
        """`(row,)` for `values: (row, size)`."""
        self.add(scores := values.new_zeros(len(values)), values)
        return scores

    def add(self, scores: Tensor, values: Tensor | None) -> None:
        """Add weighted `values: (row, size)` to `scores: (row,)`."""
        if values is not None:
            # A matrix product rounds differently from one batch size to the next. This does not.
            for column, weight in zip(self.check(values, len(scores)).unbind(1), self.weights, strict=True):
                scores += column * weight


class Scorer:
    """The model, prepared for one batch. Methods return weighted totals, one for each row."""

    def __init__(
        self, features: Mapping[str, Feature], weights: Weights, source: Source, direction: str | None = None
    ) -> None:
        """`direction` is that of the stack search, if there is one."""
        self._zero, self._direction = torch.zeros((), device=source.words.values.device), direction
        self._source = source
        self._bonus: Tensor | None = None
        self._terms = [
            Term(
                name,
                feature,
                self._prepare(feature, source),
                list(weights[name]),
                self._zero.clone(),
            )
            for name, feature in features.items()
        ]
        self._rule_terms: list[Term[RuleFeature]] = self._having(RuleFeature)
        self._merge_terms: list[Term[MergeFeature]] = self._having(MergeFeature)
        self._state_terms: list[Term[StateFeature]] = self._having(StateFeature)
        self.prefix_terms: list[Term] = [term for term in self._terms if isinstance(term.context, Reader)]

    def _prepare(self, feature: Feature, source: Source) -> Any:
        if feature.knows_one_domain:
            source = source.known_to(feature.vocabularies)
        if isinstance(feature, PrefixFeature) and takes_steps(feature, self._direction):
            return Reader(feature, source)
        return feature.prepare(source)

    def _having(self, level: type[Feature]) -> list[Any]:
        return [
            term
            for term in self._terms
            if isinstance(term.feature, level)
            and not term.feature.rescore_only
            and not can_step(term.feature)
        ]

    def all_options(self, options: Options) -> Options:
        """The phrase table's `options`, after each source of options has had its say."""
        readers = {term.name: term.context for term in self.prefix_terms}
        for term in self._having(OptionSource):
            if readers.keys() >= set(term.feature.helpers):
                options = term.feature.offer(term.context, options, [*map(readers.get, term.feature.helpers)])
        return options

    def with_bonus(self, bonus: Tensor) -> "Scorer":
        """This scorer, with `bonus: (option,)` added to what `start` gives."""
        changed = copy(self)
        changed._bonus = bonus
        return changed

    def with_states_of(self, is_kept: Callable[[StateFeature], bool]) -> "Scorer":
        """This scorer, without the other state features."""
        changed = copy(self)
        changed._state_terms = [term for term in self._state_terms if is_kept(term.feature)]
        return changed

    def carrying(self, feature: StateFeature) -> "Scorer":
        """This scorer, with the state of one more feature after all others. Its value weighs nothing."""
        extended = copy(self)
        extended._state_terms = [
            *self._state_terms,
            Term("", feature, None, [0.0], self._zero.clone()),
        ]
        return extended

    @property
    def state_terms(self) -> list[Term[StateFeature]]:
        """One for each of the `States`."""
        return self._state_terms

    def expand(self, expansions: Expansions) -> Tensor:
        """What the steps of a search with `order=spans` add to their rules' scores."""
        scores = self._zero.new_zeros(len(expansions))
        for term in self._having(ExpansionFeature):
            term.add(scores, term.feature.score_expansions(term.context, expansions))
        return scores

    def permitted(self, spans: Spans) -> Tensor | None:
        """`(span,)`: what all features permit, or None if none has a constraint."""
        verdicts = (term.feature.permits(term.context, spans) for term in self._having(Feature))
        flags = [each for each in verdicts if each is not None]
        return torch.stack(flags).all(0) if flags else None

    def start(self, options: Options) -> tuple[Tensor, States]:
        """Score options as hypotheses."""
        scores, states = self.start_states(options, self.rules(options))
        return scores if self._bonus is None else scores + self._bonus, states

    def rules(self, options: Options) -> Tensor:
        """The part of that which needs no states."""
        scores = self._zero.new_zeros(len(options))
        for rule in self._rule_terms:
            rule.add(scores, rule.feature.score_rules(rule.context, options))
        return scores

    def start_states(self, options: Options, scores: Tensor) -> tuple[Tensor, States]:
        """The rest of it, which is added to `scores: (option,)` in place."""
        states = []
        for term in self._state_terms:
            values, state = term.feature.start_states(term.context, options)
            term.add(scores, values)
            states.append(state)
        return scores, tuple(states)

    def merge(self, merges: Merges) -> Tensor:
        """The part of a merge's score that needs no hypotheses."""
        scores = self._zero.new_zeros(len(merges))
        for term in self._merge_terms:
            term.add(scores, term.feature.score_merges(term.context, merges))
        return scores

    def join(
        self, states: States, first: Tensor, second: Tensor, inverted: Tensor, ranking_splits: bool = False
    ) -> tuple[Tensor, States]:
        """The rest of it, for joining the rows `first: (row,)` and `second: (row,)` of `states`."""
        scores, joined = self._zero.new_zeros(len(first)), []
        for term, state in zip(self._state_terms, states, strict=True):
            if term.feature.ranks_splits or not ranking_splits:
                values, state = term.feature.join_rows(term.context, state, first, second, inverted)
                term.add(scores, values)
                joined.append(state)
        return scores, tuple(joined)

    def join_states(self, first: States, second: States, inverted: Tensor) -> tuple[Tensor, States]:
        """The same for halves that lie in two tables."""
        scores, joined = self._zero.new_zeros(len(inverted)), []
        for term, *halves in zip(self._state_terms, first, second, strict=True):
            values, state = term.feature.join_states(term.context, halves[0], halves[1], inverted)
            term.add(scores, values)
            joined.append(state)
        return scores, tuple(joined)

    def neighbour_gains(self, first: States, second: States, row_count: int) -> Tensor:
        """What the features that score neighbours add for putting `first` before `second`."""
        scores = self._zero.new_zeros(row_count)
        straight = torch.zeros_like(scores, dtype=torch.bool)
        for term, *halves in zip(self._state_terms, first, second, strict=True):
            if term.feature.scores_neighbors:
                term.add(scores, term.feature.join_states(term.context, halves[0], halves[1], straight)[0])
        return scores

    def begin_sentence(self, states: States, row_count: int) -> Tensor:
        """Put the first rows of `states` at the start of the sentence. This changes them in place."""
        scores = self._zero.new_zeros(row_count)
        for term, state in zip(self._state_terms, states, strict=True):
            if result := term.feature.begin_sentence(term.context, state[:row_count]):
                term.add(scores, result[0])
                state[:row_count].assign(result[1])
        return scores

    def end_sentence(self, states: States, row_count: int) -> Tensor:
        """What the first rows of `states` get for ending the sentence."""
        scores = self._zero.new_zeros(row_count)
        for term, state in zip(self._state_terms, states, strict=True):
            term.add(scores, term.feature.end_sentence(term.context, state[:row_count]))
        return scores

    def rest_costs(self, states: States, row_count: int) -> Tensor:
        """What hypotheses with these states can expect from their future neighbours."""
        scores = self._zero.new_zeros(row_count)
        for term, state in zip(self._state_terms, states, strict=True):
            term.add(scores, term.feature.rest_costs(term.context, state))
        return scores

    def recombination_keys(self, states: States, row_count: int) -> Tensor:
        """Hashes that are equal where no feature can tell two states apart."""
        keys = self._zero.new_zeros(row_count, dtype=torch.int64)
        for term, state in zip(self._state_terms, states, strict=True):
            for column in term.feature.signature(state):
                fold_into(keys, column if column.dim() == 1 else mix(hash_table_rows(column.flatten(1))))
        return keys

    def from_scratch(self, derivations: Derivations) -> dict[str, Tensor]:
        """Each feature's `(derivation, size)` values, also of those that the search cannot see."""
        values, nested, plain = {}, derivations, derivations.without_gaps(self._source)
        for term in self._terms:
            derivations = nested if takes_gaps(term.feature) else plain
            if isinstance(term.context, Reader):  # The search has computed nearly all of its states.
                found = term.context.score_derivations(derivations)
            else:
                found = term.feature.score_derivations(term.context, derivations)
            values[term.name] = term.check(found, len(derivations))
        self.require_finite()
        return values

    def require_finite(self) -> None:
        """Refuse NaN and infinity. Asking only now spares a GPU from waiting after every call."""
        checksums = torch.stack([self._zero, *(term.checksum for term in self._terms)])
        for term, is_finite in zip(self._terms, checksums.isfinite().tolist()[1:], strict=True):
            if not is_finite:
                raise LmsmtError(
                    f"The feature '{term.name}' gave NaN or infinite values. Mend it or train it again."
                )


def is_searchable(feature: Feature, direction: str | None = None) -> bool:
    """Whether the feature takes part in the search, rather than in reranking its results.

    `direction` is that of the stack search, if there is one.
    """
    return takes_steps(feature, direction) or (has_level(feature) and not feature.rescore_only)


def has_level(feature: Feature) -> bool:
    """Whether a search can apply the feature without reading the translation from one end."""
    levels = RuleFeature | MergeFeature | StateFeature | OptionSource | ExpansionFeature
    return isinstance(feature, levels) and not can_step(feature)


def takes_gaps(feature: Feature) -> bool:
    """`Feature.takes_gaps`, or what is assumed."""
    if feature.takes_gaps is None:
        return isinstance(feature, MergeFeature) and not isinstance(feature, RuleFeature | StateFeature)
    return feature.takes_gaps


def can_step(feature: Feature) -> bool:
    """Whether it is a prefix feature with a direction. Any other levels that it has are then not used."""
    return direction_of(feature) is not None


def direction_of(feature: Feature) -> str | None:
    """The order in which it reads a translation, if it is a prefix feature that can step."""
    return feature.direction if isinstance(feature, PrefixFeature) else None


def takes_steps(feature: Feature, direction: str | None) -> bool:
    """Whether a stack search in `direction` applies it as a prefix feature."""
    return can_step(feature) and direction_of(feature) == direction and not feature.rescore_only
