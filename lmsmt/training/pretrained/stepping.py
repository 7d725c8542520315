"""Reading tokens after any earlier prefix, as a search needs, with each token's keys and values kept once.

The prefixes of a batch form a tree. A node keeps what its own token adds to the attention cache, and the
cache of a prefix is gathered along its path when it is extended.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.errors import LmsmtError
from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.training.pretrained.generative import Generative, Ids

NO_TOKEN = -1

_ROWS_AT_ONCE = {"cpu": 128, "cuda": 2048}


@dataclass(frozen=True)
class Nodes(Record):
    """Prefixes of the labels. Each field starts with `(node,)`."""

    sentence: Tensor
    depth: Tensor  # How many labels it has.
    parent: Tensor  # The nearest earlier node that has read a token.
    has_read: Tensor  # Whether it has read a token itself, and so has a `cached` of its own.
    cached: Tensor  # (node, layer, 2, head, size): the keys and the values of that token
    hidden: Tensor  # (node, size): what the output layer gets
    normalizer: Tensor  # The log of the softmax's denominator.


class Stepper:
    """A model at work on the `inputs` of a batch. `roots` are the nodes of the empty prefixes.

    With `pads`, prefixes of all lengths go through the model together, padded on the left. A model that takes
    a token's position from the length of its cache, as BART does, needs a call for each length.
    """

    def __init__(self, model: Generative, inputs: Sequence[Ids], device: torch.device, pads: bool) -> None:
        self._pads = pads
        self._model, self._head = model, model.network.get_output_embeddings()
        self._encoded = model.encoded(inputs, device)
        # Read the openings, padded on the left, so that the labels of all sentences follow at one position.
        backward = Ragged.from_lists(model.opening(ids)[::-1] for ids in inputs).to(device)
        self._mask = backward.mask().flip(1)
        cache = _cache(None, [] if self._encoded else None)
        hidden, normalizer = self._run(self._encoded, backward.padded().flip(1), self._mask, cache)
        self._opening = _stacked(getattr(cache, "self_attention_cache", cache))
        self._crossing = _stacked(cache.cross_attention_cache) if self._encoded else None
        sentence = torch.arange(len(inputs), device=device)
        cached = torch.zeros_like(self._opening[:, 0])
        self.roots = Nodes(sentence, 0 * sentence, sentence, sentence < 0, cached, hidden, normalizer)

    def scores(self, nodes: Nodes, rows: Tensor, tokens: Tensor) -> Tensor:
        """`(row,)`: the log probability of `tokens: (row,)` after the nodes `rows`, and 0 for NO_TOKEN."""
        ids = tokens.clamp(min=0)
        logits = (take(nodes.hidden, rows) * take(self._head.weight, ids)).sum(1)
        for bias in (self._head.bias, getattr(self._model.network, "final_logits_bias", None)):
            logits = logits if bias is None else logits + take(bias.flatten(), ids)
        return (logits - take(nodes.normalizer, rows)) * (tokens != NO_TOKEN)

    def after(self, nodes: Nodes, rows: Tensor, tokens: Tensor) -> Nodes:
        """The nodes after reading `tokens: (row,)` at the nodes `rows`. NO_TOKEN leaves a prefix as it is."""
        old, reads = nodes[rows], tokens != NO_TOKEN
        parent = rows.where(old.has_read, old.parent)
        new = Nodes(old.sentence, old.depth + reads, parent, reads, old.cached, old.hidden, old.normalizer)
        reading = pick(reads)
        depths, order = take(old.depth, reading).sort(stable=True)
        sizes = [len(order)] if self._pads else depths.unique_consecutive(return_counts=True)[1].tolist()
        for group in take(reading, order).split(sizes) if len(order) else ():
            for own in group.split(_ROWS_AT_ONCE[rows.device.type]):
                sentence = take(old.sentence, own)
                past, mask = self._past(nodes, take(parent, own), take(old.depth, own), sentence)
                cache = _cache(past, None if self._crossing is None else take(self._crossing, sentence))
                encoded = [take(each, sentence) for each in self._encoded]
                new.hidden[own], new.normalizer[own] = self._run(
                    encoded, take(tokens, own)[:, None], mask, cache
                )
                new.cached[own] = _stacked(getattr(cache, "self_attention_cache", cache), slice(-1, None))[
                    :, 0
                ]
        return new

    def _past(self, nodes: Nodes, last: Tensor, depth: Tensor, sentence: Tensor) -> tuple[Tensor, Tensor]:
        """The cache of the prefixes that end at the nodes `last: (row,)`, padded on the left, and its mask.

        The `(row, position + 1)` mask has a place for the next token too.
        """
        deepest, opening = int(depth.max()), self._mask.shape[1]
        if opening + deepest >= (limit := self._model.subwords.limit):
            raise LmsmtError(
                f"A translation is too long for {self._model.name}, which reads at most {limit} subwords. "
                "Lower search.max_length, or do not let it steer."
            )
        # Follow the parents from the right. A path that has reached its root stays there.
        path = sentence[:, None].repeat(1, opening + deepest)
        for position in reversed(range(opening, opening + deepest)):
            path[:, position], last = last, take(nodes.parent, last)
        # The opening goes right before each row's own tokens.
        positions = torch.arange(opening + deepest + 1, device=last.device)
        past, start = nodes.cached[path], (deepest - depth)[:, None]
        places = torch.arange(len(last), device=last.device)[:, None], start + positions[:opening]
        mask = (positions >= start + opening).long()
        past[places], mask[places] = take(self._opening, sentence), take(self._mask, sentence)
        return past, mask

    def _run(
        self, encoded: Sequence[Tensor], tokens: Tensor, mask: Tensor, cache: Any
    ) -> tuple[Tensor, Tensor]:
        """The `hidden` and the `normalizer` after `tokens: (row, position)`, which `cache` takes in."""
        seen: list[Tensor] = []

        def last_position(_: Any, arguments: tuple[Tensor]) -> Tensor:
            seen.append(arguments[0][:, -1:])
            return seen[0]

        with self._head.register_forward_pre_hook(last_position):
            logits = self._model.decode(encoded, tokens, mask, cache=cache, use_cache=True).logits
        return seen[0][:, 0], logits[:, 0].logsumexp(1)


def try_out(model: Generative) -> tuple[bool, int]:
    """Whether a `Stepper` may pad for this model, and how many bytes a node takes.

    A model whose steps do not give its own log probabilities either way is refused.
    """
    inputs, labels, cpu = model.inputs(["a", "a a a"]), [[3, 4, 5, 6], [5, 4]], torch.device("cpu")
    for pads in (True, False):
        # A cache that is no plain list of keys and values can fail in any of these ways.
        with (
            torch.inference_mode(),
            suppress(AttributeError, IndexError, RuntimeError, TypeError, ValueError),
        ):
            stepper = Stepper(model, inputs, cpu, pads)
            nodes, totals = stepper.roots, torch.zeros(2, device=cpu)
            # The second sentence starts late, so that the two prefixes differ in length.
            for tokens in torch.tensor([labels[0], [NO_TOKEN] * 2 + labels[1]], device=cpu).T:
                rows = torch.arange(len(nodes) - 2, len(nodes), device=cpu)
                totals += stepper.scores(nodes, rows, tokens)
                nodes = Nodes.concatenate([nodes, stepper.after(nodes, rows, tokens)])
            if torch.allclose(totals, model.log_probabilities(inputs, labels, cpu), rtol=0, atol=1e-3):
                return pads, nodes.cached[0].nbytes + nodes.hidden[0].nbytes
    raise LmsmtError(
        f"{model.name} is of the type {model.network.config.model_type}, which cannot steer the search. "
        "Drop steer=true, and it reranks."
    )


def _stacked(cache: Any, positions: slice = slice(None)) -> Tensor:
    """`(row, position, layer, 2, head, size)`: what a cache of transformers holds."""
    layers = [(each.keys[:, :, positions], each.values[:, :, positions]) for each in cache.layers]
    return torch.stack([torch.stack(pair, dim=1) for pair in layers], dim=1).movedim(-2, 1)


def _cache(own: Tensor | None, crossing: Any) -> Any:
    """The inverse of `_stacked`, for the decoder's own tokens, and for the encoder's if there is one."""
    from transformers import DynamicCache, EncoderDecoderCache

    def of(stacked: Any) -> Any:
        is_filled = isinstance(stacked, Tensor)
        return DynamicCache(
            [each.unbind(1) for each in stacked.movedim(1, -2).unbind(1)] if is_filled else None
        )

    return of(own) if crossing is None else EncoderDecoderCache(of(own), of(crossing))
