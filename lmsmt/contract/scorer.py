"""The log-linear model: named features and their weights."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace

import torch
from torch import Tensor

from lmsmt.base.errors import LmsmtError
from lmsmt.base.sharing import sharing_results
from lmsmt.base.tensors import Record, pick, prefix_sums, take
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.hashing import fold_into, hash_table_rows, mix
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature, MergeFeature, RuleFeature, StateFeature
from lmsmt.contract.gaps import Expansions
from lmsmt.contract.inputs import Merges, Options, Source, Spans
from lmsmt.contract.placement import CHART, Search, place
from lmsmt.contract.terms import Term, prepare_terms
from lmsmt.contract.traits import Level
from lmsmt.contract.weights import Weights

States = tuple[Record, ...]
"""One state for each `StateFeature` of the model."""


class Scorer:
    """The model, prepared for one batch. Methods return weighted totals, one for each row."""

    def __init__(
        self, features: Mapping[str, Feature], weights: Weights, source: Source, search: Search = CHART
    ) -> None:
        self._source, self._zero = source, torch.zeros((), device=source.words.values.device)
        self._bonus: Tensor | None = None
        with sharing_results():
            self._terms = [
                term
                for name, feature in features.items()
                for term in prepare_terms(name, feature, weights[name], source, place(feature, search))
            ]
        self._rule_terms: list[Term[RuleFeature]] = self._applied_at(Level.RULE)
        self._merge_terms: list[Term[MergeFeature]] = self._applied_at(Level.MERGE)
        self._state_terms: list[Term[StateFeature]] = self._applied_at(Level.STATE)
        self.prefix_terms: list[Term] = self._applied_at(Level.PREFIX)

    def _applied_at(self, level: Level) -> list[Term]:
        return [term for term in self._terms if level in term.applied]

    @property
    def offers_options(self) -> bool:
        """Whether some feature may change the phrase table's options."""
        return bool(self._applied_at(Level.OPTIONS))

    def all_options(self, options: Options) -> Options:
        """The phrase table's `options`, after each source of options has had its say."""
        readers = {term.name: term.context for term in self.prefix_terms}
        # Whole proposals come first, so that a glossary's forced terms can drop them.
        sources, offered = (
            sorted(self._applied_at(Level.OPTIONS), key=lambda term: not term.feature.helpers),
            options,
        )
        for term in sources:
            if readers.keys() >= set(term.feature.helpers):
                offered = term.feature.offer(term.context, offered, [*map(readers.get, term.feature.helpers)])
        return self._covering_all_words(offered, options) if len(sources) > 1 else offered

    def _covering_all_words(self, offered: Options, table: Options) -> Options:
        """`offered`, with the `table`'s options for any words that it lacks.

        One source may replace the table's options by its own, and a second then drop those.
        """
        size = len(self._source.words.values) + 1
        start, end = offered.cuts(self._source)
        is_bare = (count(start, size) - count(end, size)).cumsum(0) == 0  # (word + 1,)
        bare_before, (start, end) = prefix_sums(is_bare.long()), table.cuts(self._source)
        rows = pick(take(bare_before, end) - take(bare_before, start) == end - start)
        return Options.concatenate([offered, table[rows]]) if len(rows) else offered

    def with_bonus(self, bonus: Tensor) -> "Scorer":
        """This scorer, with `bonus: (option,)` added to what `start` gives."""
        changed = copy(self)
        changed._bonus = bonus
        return changed

    def with_states_of(self, is_kept: Callable[[Term[StateFeature]], bool]) -> "Scorer":
        """This scorer, with only those state features that `is_kept` accepts."""
        changed = copy(self)
        changed._state_terms = list(filter(is_kept, self._state_terms))
        return changed

    def with_only(self, term: Term[StateFeature], column: int) -> "Scorer":
        """A scorer whose totals are that one value of one of this scorer's state features."""
        changed = copy(self)
        weights = [float(each == column) for each in range(len(term.weights))]
        changed._state_terms, changed._rule_terms, changed._merge_terms = (
            [replace(term, weights=weights)],
            [],
            [],
        )
        return changed

    def rule_values(self, options: Options) -> dict[str, Tensor]:
        """Each rule feature's `(option, size)` values, or nothing if there are no options."""
        terms = self._rule_terms if len(options) else []
        return {
            term.name: term.check(term.feature.score_rules(term.context, options), len(options))
            for term in terms
        }

    def merge_values(self, merges: Merges) -> dict[str, Tensor]:
        """Each merge feature's `(merge, size)` values, or nothing if there are no merges."""
        terms = self._merge_terms if len(merges) else []
        return {
            term.name: term.check(term.feature.score_merges(term.context, merges), len(merges))
            for term in terms
        }

    def carrying(self, feature: StateFeature) -> "Scorer":
        """This scorer, with the state of one more feature after all others. Its value weighs nothing."""
        extended = copy(self)
        carried = prepare_terms("", feature, [0.0], self._source, place(feature))
        extended._state_terms = [*self._state_terms, *carried]
        return extended

    @property
    def state_terms(self) -> list[Term[StateFeature]]:
        """The state features of the search, in the order of their `States`."""
        return self._state_terms

    def expand(self, expansions: Expansions) -> Tensor:
        """What the steps of a search with `order=spans` add to their rules' scores."""
        scores = self._zero.new_zeros(len(expansions))
        for term in self._applied_at(Level.EXPANSION):
            term.add(scores, term.feature.score_expansions(term.context, expansions))
        return scores

    def permitted(self, spans: Spans) -> Tensor | None:
        """`(span,)`: what all features permit, or None if none has a constraint."""
        verdicts = (term.feature.permits(term.context, spans) for term in self._terms if term.constrains)
        flags = [each for each in verdicts if each is not None]
        return torch.stack(flags).all(0) if flags else None

    @property
    def unforeseen_weight(self) -> float:
        """The absolute weights of what a chart cannot know before it joins hypotheses, added up.

        Those are the state features that rank no splits, the costly merge features and the prefix features.
        """
        late: list[Term] = [term for term in self._state_terms if not term.feature.ranks_splits]
        late += [term for term in self._merge_terms if term.feature.is_costly]
        return sum(abs(weight) for term in (*late, *self.prefix_terms) for weight in term.weights)

    @property
    def options_need_context(self) -> bool:
        """Whether one phrase pair may score differently at two places, before any state feature joins it."""
        return self._bonus is not None or not all(term.feature.ignores_context for term in self._rule_terms)

    @property
    def merges_need_context(self) -> bool:
        """Whether some feature judges merges or spans by more than their width and orientation."""
        is_plain = all(
            term.feature.ignores_context and not term.feature.is_costly for term in self._merge_terms
        )
        return not is_plain or any(term.constrains for term in self._terms)

    @property
    def has_costly_merges(self) -> bool:
        """Whether some merge feature scores only the cells that are open."""
        return any(term.feature.is_costly for term in self._merge_terms)

    def start(self, options: Options) -> tuple[Tensor, States]:
        """The `(option,)` scores and the states of hypotheses that consist of one option each."""
        scores, states = self.start_without_context(options)
        return self.add_context(options, scores), states

    def start_without_context(self, options: Options) -> tuple[Tensor, States]:
        """The `(option,)` scores of the state features and of the rule features that ignore the context, and
        the states."""
        return self.start_states(options, self.add_rules(options, self._zero.new_zeros(len(options)), False))

    def add_context(self, options: Options, scores: Tensor) -> Tensor:
        """Add to `scores: (option,)` the rule features that read the context, and any bonus."""
        self.add_rules(options, scores, in_context=True)
        return scores if self._bonus is None else scores.add_(self._bonus)

    def add_rules(self, options: Options, scores: Tensor, in_context: bool) -> Tensor:
        """Add to `scores: (option,)` the rule features that read the context, or those that ignore it."""
        for rule in self._rule_terms:
            if rule.feature.ignores_context != in_context:
                rule.add(scores, rule.feature.score_rules(rule.context, options))
        return scores

    def rules(self, options: Options) -> Tensor:
        """`(option,)`: what the rule features give to each option."""
        scores = self.add_rules(options, self._zero.new_zeros(len(options)), in_context=False)
        return self.add_rules(options, scores, in_context=True)

    def start_states(self, options: Options, scores: Tensor) -> tuple[Tensor, States]:
        """Add what the state features give to each option to `scores: (option,)`, in place, and return it
        with their states."""
        states = []
        for term in self._state_terms:
            values, state = term.feature.start_states(term.context, options)
            term.add(scores, values)
            states.append(state)
        return scores, tuple(states)

    def merge(self, merges: Merges, costly: bool | None = None) -> Tensor:
        """`(merge,)`: what the merge features give, or only those whose `is_costly` is as `costly` says."""
        scores = self._zero.new_zeros(len(merges))
        for term in self._merge_terms:
            if costly in (None, term.feature.is_costly):
                term.add(scores, term.feature.score_merges(term.context, merges))
        return scores

    def join(
        self, states: States, first: Tensor, second: Tensor, inverted: Tensor, ranking_splits: bool = False
    ) -> tuple[Tensor, States]:
        """What the state features give for joining the rows `first` and `second` of `states`, and the joined
        states. With `ranking_splits`, only the features that have `ranks_splits` take part."""
        scores, joined = self._zero.new_zeros(len(first)), []
        for term, state in zip(self._state_terms, states, strict=True):
            if term.feature.ranks_splits or not ranking_splits:
                values, state = term.feature.join_rows(term.context, state, first, second, inverted)
                term.add(scores, values)
                joined.append(state)
        return scores, tuple(joined)

    def join_states(self, first: States, second: States, inverted: Tensor) -> tuple[Tensor, States]:
        """What the state features give for joining each row of `first` with that of `second`, and the
        joined states."""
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
        values: dict[str, Tensor] = {}
        plain = derivations.without_gaps(self._source)
        for term in self._terms:
            found = term.from_scratch(derivations if term.placement.takes_gaps else plain)
            values[term.name] = values[term.name] + found if term.name in values else found
        self.require_finite()
        return values

    def total(self, values: Mapping[str, Tensor]) -> Tensor:
        """`(derivation,)`: the weighted sum of what `from_scratch` has given."""
        terms = {term.name: term for term in self._terms}
        return torch.stack([terms[name].weighted(each) for name, each in values.items()]).sum(0)

    def searched_total(self, derivations: Derivations) -> Tensor:
        """`(derivation,)`: the score that the search would give to derivations without gaps."""
        return torch.stack(
            [term.weighted(term.from_scratch(derivations)) for term in self._terms if term.applied]
        ).sum(0)

    def steps_from_scratch(self, derivations: Derivations) -> dict[str, Tensor]:
        """Each prefix feature's `(derivation, size)` values, without those of its other levels."""
        first_terms = {term.name: term for term in reversed(self._terms) if term.placement.direction}
        values = {name: term.from_scratch(derivations) for name, term in first_terms.items()}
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
