"""Reading tokens after any earlier prefix, as a search needs, with each token's keys and values kept once.

The prefixes of a batch form a tree. A node keeps what its own token adds to the attention cache, and the
cache of a prefix is gathered along its path when it is extended.
"""

from collections.abc import Sequence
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
    """A model at work on the `inputs` of a batch. `roots` are the nodes of the empty prefixes."""

    def __init__(self, model: Generative, inputs: Sequence[Ids], device: torch.device) -> None:
        self._model, self._head = model, model.network.get_output_embeddings()
        self._encoded = model.encoded(inputs, device)
        # Read the openings, padded on the left, so that the labels of all sentences follow at one position.
        backward = Ragged.from_lists(model.opening(ids)[::-1] for ids in inputs).to(device)
        self._mask = backward.with_values(torch.ones_like(backward.values)).padded().flip(1)
        cache = _cache(None, [] if self._encoded else None)
        hidden, normalizer = self._run(self._encoded, backward.padded().flip(1), self._mask, cache)
        self._opening = _stacked(getattr(cache, "self_attention_cache", cache))
        self._crossing = _stacked(cache.cross_attention_cache) if self._encoded else None
        sentence = torch.arange(len(inputs), device=device)
        cached = torch.zeros_like(self._opening[..., 0, :])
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
        # Models take a token's position from the length of the cache, so each depth is a call of its own.
        for depth in take(old.depth, pick(reads)).unique().tolist():
            self._require_room(depth)
            for own in pick(reads & (old.depth == depth)).split(_ROWS_AT_ONCE[rows.device.type]):
                sentence = take(old.sentence, own)
                past = torch.cat(
                    [take(self._opening, sentence), _path(nodes, take(parent, own), depth)], dim=-2
                )
                cache = _cache(past, None if self._crossing is None else take(self._crossing, sentence))
                mask = torch.nn.functional.pad(take(self._mask, sentence), (0, depth + 1), value=1)
                encoded = [take(each, sentence) for each in self._encoded]
                new.hidden[own], new.normalizer[own] = self._run(
                    encoded, take(tokens, own)[:, None], mask, cache
                )
                new.cached[own] = _stacked(getattr(cache, "self_attention_cache", cache), -1)
        return new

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

    def _require_room(self, depth: int) -> None:
        if self._mask.shape[1] + depth >= (limit := self._model.subwords.limit):
            raise LmsmtError(
                f"A translation is too long for {self._model.name}, which reads at most {limit} subwords. "
                "Lower search.max_length, or do not let it steer."
            )


def node_bytes(model: Generative) -> int:
    """How much a node takes. A model whose steps do not give its own log probabilities is refused."""
    inputs, labels, cpu = model.inputs(["a", "a a a"]), [[3, 4, 5]] * 2, torch.device("cpu")
    try:
        with torch.inference_mode():
            stepper = Stepper(model, inputs, cpu)
            nodes, totals = stepper.roots, torch.zeros(2, device=cpu)
            for tokens in torch.tensor(labels, device=cpu).T:
                rows = torch.arange(len(nodes) - 2, len(nodes), device=cpu)
                totals += stepper.scores(nodes, rows, tokens)
                nodes = Nodes.concatenate([nodes, stepper.after(nodes, rows, tokens)])
            if torch.allclose(totals, model.log_probabilities(inputs, labels, cpu), rtol=1e-4, atol=1e-3):
                return nodes.cached[0].nbytes + nodes.hidden[0].nbytes
    except (AttributeError, IndexError, RuntimeError, TypeError, ValueError):
        pass  # Its cache is no plain list of keys and values.
    raise LmsmtError(
        f"{model.name} is of the type {model.network.config.model_type}, which cannot steer the search. "
        "Drop steer=true, and it reranks."
    )


def _path(nodes: Nodes, last: Tensor, depth: int) -> Tensor:
    """`(row, layer, 2, head, position, size)`: the cache of `depth` tokens, which end at the nodes `last`."""
    path = last.new_empty(len(last), depth)
    for position in reversed(range(depth)):
        path[:, position], last = last, take(nodes.parent, last)
    return nodes.cached[path].movedim(1, -2)


def _stacked(cache: Any, position: int | slice = slice(None)) -> Tensor:
    """`(row, layer, 2, head, position, size)`: what a cache of transformers holds."""
    layers = [(each.keys[:, :, position], each.values[:, :, position]) for each in cache.layers]
    return torch.stack([torch.stack(pair, dim=1) for pair in layers], dim=1)


def _cache(own: Tensor | None, crossing: Any) -> Any:
    """The inverse of `_stacked`, for the decoder's own tokens, and for the encoder's if there is one."""
    from transformers import DynamicCache, EncoderDecoderCache

    def of(stacked: Any) -> Any:
        is_filled = isinstance(stacked, Tensor)
        return DynamicCache([each.unbind(1) for each in stacked.unbind(1)] if is_filled else None)

    return of(own) if crossing is None else EncoderDecoderCache(of(own), of(crossing))
