"""The network of `phrase_selection` as a state feature, whose history reaches across phrase seams."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import StateFeature
from lmsmt.contract.inputs import Options
from lmsmt.corpus.vocabulary import BEGIN, END
from lmsmt.features.registry import register
from lmsmt.features.translation.joint.network import HIDDEN_WORD, Encoded, Events, PhraseSelection

_NO_PLACE = -1


@dataclass(frozen=True)
class Margins(Record):
    """The outermost words of hypotheses. Each table is `(hypothesis, history)`."""

    words: Tensor  # The first ones, whose history may still grow.
    places: Tensor  # The places of those words, or _NO_PLACE where there is no such word.
    scores: Tensor  # What they have got so far.
    last: Tensor  # The last words, with the very last first.
    length: Tensor  # (hypothesis,), up to the history
    end: Tensor  # (hypothesis,): the place of the end of the sentence


@register("joint_model")
class JointModel(StateFeature, PhraseSelection):
    """`phrase_selection`, but each word sees the words before it in the whole translation, and so does its
    end."""

    needs_tree = False
    scores_text = True

    def score_rules(self, context: Encoded, options: Options) -> Tensor:
        return options.target.scores.new_zeros(len(options), self.size)  # `start_states` gives them.

    def start_states(self, context: Encoded, options: Options) -> tuple[Tensor, Margins]:
        values, text, events, scores = self.read_options(context, options)
        depths, hidden = torch.arange(self.config.history, device=scores.device), self.id_of(HIDDEN_WORD)
        # (option, history): the indices of its first words, and of its last ones from the very last back.
        exists = depths < text.lengths[:, None]
        first, last = (
            (text.offsets[:-1, None] + depths) * exists,
            (text.offsets[1:, None] - 1 - depths) * exists,
        )
        return values, Margins(
            words=take(events.word, first) * exists,
            places=take(events.place, first).masked_fill(~exists, _NO_PLACE),
            scores=take(scores, first),
            last=take(events.word, last).where(exists, hidden),
            length=exists.sum(1),
            end=self._ends(context, options.sentence),
        )

    def join_states(
        self, context: Encoded, first: Margins, second: Margins, inverted: Tensor
    ) -> tuple[Tensor, Margins]:
        size = self.config.history
        depths = torch.arange(size, device=first.length.device)
        # (hypothesis, word, history): the history of each of the second half's first words, nearest first.
        history = torch.cat([second.words[:, :-1].flip(1), first.last], dim=1).unfold(1, size, 1).flip(1)
        # (hypothesis, word): score those words again with their longer histories. A merge adds the change.
        rows = pick(second.places.flatten() != _NO_PLACE)
        events = Events(second.words.flatten(), second.places.flatten(), history.flatten(0, 1))[rows]
        scores = (
            second.scores.flatten().index_copy(0, rows, self.score_events(context, events)).view(-1, size)
        )

        def in_a_row(one: Tensor, other: Tensor, length: Tensor) -> Tensor:
            """`(hypothesis, history)`: the first `length` columns of `one`, filled up from `other`."""
            columns = depths + (size - length[:, None]) * (depths >= length[:, None])
            return torch.cat([one, other], dim=1).gather(1, columns)

        joined = Margins(
            words=in_a_row(first.words, second.words, first.length),
            places=in_a_row(first.places, second.places, first.length),
            scores=in_a_row(first.scores, scores, first.length),
            last=in_a_row(second.last, first.last, second.length),
            length=(first.length + second.length).clamp(max=size),
            end=second.end,
        )
        return self._values((scores - second.scores).sum(1)), joined

    def signature(self, state: Margins) -> list[Tensor]:
        return [*state.words.unbind(1), *state.places.unbind(1), *state.last.unbind(1)]

    def begin_sentence(self, context: Encoded, state: Margins) -> tuple[Tensor, Margins]:
        # Join on a hypothesis that has no words to score, and whose last words are all BEGIN.
        blank = state.blank(len(state))
        last, length = blank.last + self.id_of(BEGIN), blank.length + self.config.history
        marker = Margins(blank.words, blank.places + _NO_PLACE, blank.scores, last, length, state.end)
        return self.join_states(context, marker, state, length)

    def end_sentence(self, context: Encoded, state: Margins) -> Tensor:
        return self._values(
            self.score_events(context, Events(self.id_of(END).expand(len(state)), state.end, state.last))
        )

    def score_derivations(self, context: Encoded, derivations: Derivations) -> Tensor:
        values, _, in_phrases, _ = self.read_options(context, derivations.rules)
        # The phrases give each word its place, and the whole translation gives it its history.
        words = context.source.known(derivations.words)
        ends = Ragged.from_lengths(
            self._ends(context, derivations.sentence), torch.ones_like(derivations.sentence)
        )
        text = words.appended(END)
        events = self.events_of(text, words.with_values(in_phrases.place).followed_by(ends).values, BEGIN)
        # Only the first value depends on the history.
        totals = values.new_zeros(len(derivations), self.size).index_add_(0, derivations.rule_owner, values)
        totals[:, 0] = text.sum(self.score_events(context, events))
        return totals

    def _ends(self, context: Encoded, sentence: Tensor) -> Tensor:
        return take(context.first_place + 2 * context.source.words.lengths, sentence)

    def _values(self, scores: Tensor) -> Tensor:
        return torch.nn.functional.pad(scores[:, None], (0, self.size - 1))
