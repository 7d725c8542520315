"""Pretrained models that predict text token by token: causal ones, and those with an encoder."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.tensors import Ragged, take
from lmsmt.training.pretrained.decoding import Query, Step, log_probabilities
from lmsmt.training.pretrained.hub import Origin
from lmsmt.training.pretrained.languages import codes_of, matching_code
from lmsmt.training.pretrained.subwords import Subwords

Ids = list[int]


class Generative(nn.Module):
    """A network with its tokeniser. It predicts *labels*, which are subwords, from a prompt's *inputs*."""

    network: Any
    end: Ids  # The token that closes the labels, if one is scored.

    def __init__(self, origin: Origin, kind: str) -> None:
        super().__init__()
        self.name, self.subwords, self.network = origin.name, Subwords(origin), origin.network(kind)

    def inputs(self, prompts: Sequence[str]) -> list[Ids]:
        """The token ids that ask the model about each prompt."""
        raise NotImplementedError

    def labels(self, texts: Sequence[str]) -> list[Ids]:
        """The token ids by which the model predicts each text, with the end."""
        self.subwords.check(found := self.subwords_of(texts), sum(map(len, texts)))
        return [ids + self.end for ids in found]

    def subwords_of(self, texts: Sequence[str]) -> list[Ids]:
        """The ids of each text as a part of the labels."""
        return self.subwords.ids(texts)

    def opening(self, inputs: Ids) -> Ids:
        """The tokens that the decoder reads before the first label."""
        raise NotImplementedError

    def encoded(self, inputs: Sequence[Ids] | Ragged, device: torch.device) -> tuple[Tensor, ...]:
        """What the decoder attends to besides its own tokens. Each tensor has a row for each of `inputs`."""
        return ()

    def decode(
        self, encoded: Sequence[Tensor], tokens: Tensor, mask: Tensor | None = None, **more: Any
    ) -> Any:
        """The network's output for `tokens: (row, position)`.

        `mask: (row, cached and new position)` is 0 for padding on the left.
        """
        raise NotImplementedError

    def require_fitting(self, inputs: Sequence[Ids], labels: Sequence[Ids]) -> None:
        """Refuse a pair that has more subwords than the model has positions."""
        for given, predicted in zip(inputs, labels, strict=True):
            if (length := self.positions_of(given, predicted)) > self.subwords.limit:
                text = self.subwords.tokenizer.decode(max(given, predicted, key=len)[:20], True)
                raise LmsmtError(
                    f"'{text}...' needs {length} subwords, and {self.name} reads at most "
                    f"{self.subwords.limit}. Put one sentence on each line, or choose another model."
                )

    def positions_of(self, inputs: Ids, labels: Ids) -> int:
        """How many positions the model needs for a pair."""
        return max(len(inputs), len(self.opening(inputs)) + len(labels) - 1)

    def log_probabilities(self, inputs: Sequence[Ids], labels: Sequence[Ids], device: torch.device) -> Tensor:
        """`(pair,)`: the log probability of each pair's labels. Each distinct prefix is read once."""
        self.require_fitting(inputs, labels)
        # Number the distinct inputs from the shortest up, since many entries share one.
        contexts = sorted(set(map(tuple, inputs)), key=lambda ids: (len(ids), ids))
        numbers = {ids: number for number, ids in enumerate(contexts)}
        queries = [
            Query(numbers[tuple(given)], (*self.opening(given), *predicted), len(self.opening(given)))
            for given, predicted in zip(inputs, labels, strict=True)
        ]
        return log_probabilities(
            queries, lambda rows: self.stepper([list(contexts[row]) for row in rows], device), device
        )

    def stepper(self, inputs: Sequence[Ids], device: torch.device) -> Step:
        """Encode `inputs`, and return the function that runs the decoder on them, one token at a time."""
        encoded = self.encoded(inputs, device)
        return lambda rows, tokens, cache: self.decode(
            [take(each, rows) for each in encoded], tokens, cache=cache, use_cache=True
        )

    def forward(self, inputs: Ragged, openings: Ragged, labels: Ragged) -> Tensor:
        """`(pair,)`: what `log_probabilities` gives, in one pass that has gradients."""
        text = openings.followed_by(labels)
        # Padding is on the right, where no earlier token sees it.
        tokens, encoded = text.padded(), self.encoded(inputs, text.values.device)
        logits = self.decode(encoded, tokens[:, :-1], use_cache=False).logits
        predicted = logits[labels.rows, take(openings.lengths, labels.rows) + labels.positions - 1]
        return -labels.sum(nn.functional.cross_entropy(predicted.float(), labels.values, reduction="none"))


class Causal(Generative):
    """A model that continues a text. With `chats`, a prompt goes into the model's chat template, if any."""

    def __init__(self, origin: Origin, scores_end: bool = True, chats: bool = True) -> None:
        refusal = f"{origin.name} is no causal language model. Choose one like openai-community/gpt2."
        require(not origin.config().is_encoder_decoder, refusal)
        super().__init__(origin, "AutoModelForCausalLM")
        tokenizer = self.subwords.tokenizer
        self.start = tokenizer.eos_token_id if tokenizer.bos_token_id is None else tokenizer.bos_token_id
        self.end = [tokenizer.eos_token_id] * scores_end
        require(self.start is not None and None not in self.end and self._ignores_what_follows(), refusal)
        self._frame = [self.start], list[int](), "", ""
        if chats and tokenizer.chat_template:
            self._frame, self.end = self._chat_frame(), [self._end_of_turn()] * scores_end

    def inputs(self, prompts: Sequence[str]) -> list[Ids]:
        before, after, left, right = self._frame
        return [before + ids + after for ids in self.subwords.ids([left + each + right for each in prompts])]

    def opening(self, inputs: Ids) -> Ids:
        return inputs

    def decode(
        self, encoded: Sequence[Tensor], tokens: Tensor, mask: Tensor | None = None, **more: Any
    ) -> Any:
        if mask is not None:
            positions = (mask.cumsum(1) - 1).clamp(min=0)[:, -tokens.shape[1] :]
            more |= {"attention_mask": mask, "position_ids": positions}
        return self.network(input_ids=tokens, **more)

    @property
    def chats(self) -> bool:
        """Whether prompts stand in a chat template."""
        return bool(self._frame[1])

    def _ignores_what_follows(self) -> bool:
        """Whether a token's prediction is the same whatever comes next. A config does not always say."""
        with torch.inference_mode():
            one, other = self.network(input_ids=torch.tensor([[1, 2], [1, 3]], device="cpu")).logits[:, 0]
        return torch.allclose(one, other, atol=1e-4)

    def _chat_frame(self) -> tuple[Ids, Ids, str, str]:
        """The ids before and after a user's message, and the plain text that adjoins it on either side.

        The message is tokenised apart from the template's special tokens, so that it can spell none.
        """
        tokenizer, mark = self.subwords.tokenizer, "\ue000"
        text = tokenizer.apply_chat_template(
            [{"role": "user", "content": mark}], tokenize=False, add_generation_prompt=True
        )
        before, after = text.split(mark)
        specials = [each.content for each in tokenizer.added_tokens_decoder.values() if each.special]
        start = max((before.rfind(each) + len(each) for each in specials if each in before), default=0)
        end = min((after.find(each) for each in specials if each in after), default=max(len(after) - 1, 0))
        ids = self.subwords.ids([before[:start], after[end:]], split_special_tokens=False)
        return ids[0], ids[1], before[start:], after[:end]

    def _end_of_turn(self) -> int:
        """The first special token after an answer, or else the end of a text."""
        tokenizer, mark = self.subwords.tokenizer, "\ue000"
        turns = [{"role": "user", "content": "a"}, {"role": "assistant", "content": mark}]
        after = tokenizer.apply_chat_template(turns, tokenize=False).rpartition(mark)[2]
        (ids,) = self.subwords.ids([after], split_special_tokens=False)
        return next((each for each in ids if each in tokenizer.added_tokens_decoder), tokenizer.eos_token_id)


class EncoderDecoder(Generative):
    """A sequence-to-sequence model. A multilingual one is told the `languages` of its inputs and labels."""

    def __init__(self, origin: Origin, languages: Sequence[str]) -> None:
        super().__init__(origin, "AutoModelForSeq2SeqLM")
        tokenizer = self.subwords.tokenizer
        if codes := codes_of(tokenizer):
            tokenizer.src_lang, tokenizer.tgt_lang = (
                matching_code(each, codes, self.name) for each in languages
            )
        # The special tokens before a text, such as its language, are given and not predicted. mBART puts the
        # language after the end, and starts from that.
        before, after = self.subwords.around("text_target")
        start = getattr(self.network.config, "decoder_start_token_id", None)
        require(bool(after), f"The tokeniser of {self.name} marks no end of a text. Choose another model.")
        self._opening = [after[-1] if start is None or len(after) > 1 else start, *before]
        self.end = after[:1]

    def inputs(self, prompts: Sequence[str]) -> list[Ids]:
        before, after = self.subwords.around("text")
        return [before + ids + after for ids in self.subwords.checked_ids(prompts)]

    def subwords_of(self, texts: Sequence[str]) -> list[Ids]:
        return self.subwords.ids(texts, "text_target")

    def opening(self, inputs: Ids) -> Ids:
        return self._opening

    def encoded(self, inputs: Sequence[Ids] | Ragged, device: torch.device) -> tuple[Tensor, ...]:
        text = inputs if isinstance(inputs, Ragged) else Ragged.from_lists(inputs).to(device)
        mask = text.mask()
        ids = text.padded(self.subwords.tokenizer.pad_token_id)
        return self.network.get_encoder()(input_ids=ids, attention_mask=mask).last_hidden_state, mask

    def decode(
        self, encoded: Sequence[Tensor], tokens: Tensor, mask: Tensor | None = None, **more: Any
    ) -> Any:
        return self.network(
            encoder_outputs=(encoded[0],),
            attention_mask=encoded[1],
            decoder_input_ids=tokens,
            decoder_attention_mask=mask,
            **more,
        )
