"""A pretrained encoder that gives a vector for each of our words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, count, pairwise
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.digests import NameOrFolder
from lmsmt.base.io.scratch import memory_bytes
from lmsmt.base.tensors import Ragged, take
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.raw.tokens import MARKS, stand_in_of, unescape
from lmsmt.training.batches import batches_of_words
from lmsmt.training.pretrained.hub import Origin
from lmsmt.training.pretrained.subwords import Subwords

MULTILINGUAL = NameOrFolder("sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2")

_SUBWORDS_AT_ONCE = {"cpu": 1_000, "cuda": 30_000}

Row = Sequence[Tokens]
"""One sentence, or two that are read together."""
Pieces = Sequence[Sequence[int]]  # The subwords of each word of a sentence.


@dataclass(frozen=True)
class EncoderConfig:
    """A pretrained encoder, and how much of it is used and trained."""

    model: NameOrFolder = MULTILINGUAL
    """Its name on the hub, NAME@REVISION, or its folder."""
    layer: int | None = None
    """The layer whose states are taken. Those above it are dropped. Unset, it is the last."""
    tuned_layers: int = 0
    """How many layers, from that one down, are fine-tuned. With 0 the encoder is frozen."""
    step_share: float = 0.05
    """Their learning rate, as a share of training.learning_rate."""

    def __post_init__(self) -> None:
        require_at_least(1, layer=self.layer)
        require_at_least(0, tuned_layers=self.tuned_layers, step_share=self.step_share)


class WordEncoder(nn.Module):
    """A pretrained encoder of words. A word's vector is the mean of the states of its subwords.

    Only the tuned layers are children of this module, so only they are trained and stored. A sentence that is
    too long for the model is read in equal parts.
    """

    def __init__(self, origin: Origin, config: EncoderConfig) -> None:
        super().__init__()
        shape = origin.config()
        require(not shape.is_encoder_decoder, f"{origin.name} is no encoder. Choose one like BERT or XLM-R.")
        layers = config.layer or shape.num_hidden_layers
        require(
            config.tuned_layers <= layers <= shape.num_hidden_layers,
            f"{origin.name} has {shape.num_hidden_layers} layers. Keep tuned_layers <= layer <= that.",
        )
        shape.num_hidden_layers = layers
        network = origin.network("AutoModel", shape)
        network.set_attn_implementation("eager")  # On rows as short as sentences, it is the faster one.
        stacks = [
            each for each in network.modules() if isinstance(each, nn.ModuleList) and len(each) == layers
        ]
        require(
            bool(stacks) or not config.tuned_layers,
            f"The layers of {origin.name} share their parameters, as ALBERT's do. Set tuned_layers=0.",
        )
        tuned: Any = stacks[0][layers - config.tuned_layers :] if config.tuned_layers else []
        self.tuned = nn.ModuleList(tuned).requires_grad_()
        self.origin, self.subwords, self.size = origin, Subwords(origin), int(shape.hidden_size)
        self.step_share = config.step_share
        self._has_types = getattr(shape, "type_vocab_size", 0) > 1
        self._unregistered = (network,)
        self._pieces: dict[str, list[int]] = {}
        self._remembered: dict[tuple[str, ...], Tensor] = {}
        self._remembered_bytes = 0

    @classmethod
    def fetch(cls, config: EncoderConfig) -> "WordEncoder":
        """The encoder that the user names in `config`, downloaded if need be."""
        return cls(Origin.fetch(config.model), config)

    @classmethod
    def load(cls, directory: Path, config: EncoderConfig) -> "WordEncoder":
        """The encoder whose origin was stored in `directory`, still without its tuned weights."""
        return cls(Origin.load(directory), config)

    def forward(self, rows: Sequence[Row], device: torch.device) -> list[Tensor]:
        """The `(word, size)` vectors of the first sentences of all rows, and of any second ones."""
        # Cut words into subwords, and rows that are too long into parts.
        pieces = [[self._pieces_of(sentence) for sentence in row] for row in rows]
        parts = [part for row in pieces for part in self._fitting(row)]
        sizes = [sum(len(word) for sentence in part for word in sentence) + 2 for part in parts]
        # For each side, the number of each part's first word among all words of that side.
        firsts = [
            list(accumulate((len(part[side]) for part in parts), initial=0)) for side in range(len(rows[0]))
        ]
        sums = [torch.zeros(each[-1], self.size, device=device) for each in firsts]
        lengths = torch.tensor(sizes, device="cpu")
        for batch in batches_of_words(lengths, 0 * lengths, _SUBWORDS_AT_ONCE[device.type]):
            # Encode parts of like length together. `states` is (part, position, size).
            chosen = [parts[row] for row in batch.tolist()]
            states, starts = self.states([[list(chain(*each)) for each in part] for part in chosen], device)
            for side, first in enumerate(firsts):
                # Add each subword's share to the mean of its word. These four are (subword,).
                words = [part[side] for part in chosen]
                row, place, word, size = _places(words, [each[side] for each in starts], device)
                word += take(torch.tensor(first, device="cpu")[batch].to(device), row)
                sums[side] = sums[side].index_add(0, word, states[row, place].float() / size[:, None])
        return sums

    def remembering(self, sentences: Sequence[Tokens], device: torch.device) -> Tensor:
        """The `(word, size)` vectors of single sentences. A frozen encoder caches them, within the budget."""
        if len(self.tuned):
            return self([[each] for each in sentences], device)[0]
        keys = list(map(tuple, sentences))
        new = [key for key in dict.fromkeys(keys) if key not in self._remembered]
        found = {}
        if new:
            (vectors,) = self([[each] for each in new], device)
            found = dict(zip(new, vectors.cpu().split(list(map(len, new))), strict=True))
            if self._remembered_bytes + vectors.nbytes <= memory_bytes():
                self._remembered_bytes += vectors.nbytes
                self._remembered |= found
        return torch.cat([found[key] if key in found else self._remembered[key] for key in keys]).to(device)

    def states_of_texts(
        self, texts: Sequence[str], device: torch.device
    ) -> Iterator[tuple[int, Tensor, Tensor]]:
        """The states of plain texts, in any order. One that is too long comes in several parts.

        Each part has its text's number, `(subword, size)` states, and `(subword,)` flags that are false for
        special tokens.
        """
        room = self.subwords.room()
        parts = [
            (row, ids[start : start + room])
            for row, ids in enumerate(self.subwords.checked_ids(texts))
            for start in range(0, len(ids) or 1, room)
        ]
        if len(parts) > len(texts):
            self.subwords.warn_once(
                f"A sentence is too long for {self.origin.name}, which reads it in parts."
            )
        sizes = [len(ids) + self.subwords.limit - room for _, ids in parts]
        lengths = torch.tensor(sizes, dtype=torch.int64, device="cpu")
        for batch in batches_of_words(lengths, 0 * lengths, _SUBWORDS_AT_ONCE[device.type]) if parts else ():
            found = self.states([[parts[part][1]] for part in batch.tolist()], device)
            for part, states, (start,) in zip(batch.tolist(), *found, strict=True):
                (row, ids), places = parts[part], torch.arange(sizes[part], device=device)
                yield row, states[: sizes[part]], (places >= start) & (places < start + len(ids))

    def states(self, rows: Sequence[Sequence[Sequence[int]]], device: torch.device) -> tuple[Tensor, Any]:
        """The `(row, position, size)` states of rows of one or two texts' ids, and where each text starts."""
        (network,) = self._unregistered
        if network.device != device:
            with torch.inference_mode(False):
                network.to(device)
        ids, types, starts = zip(*map(self.subwords.framed, rows), strict=True)
        text = Ragged.from_lists(ids).to(device)
        inputs = {
            "input_ids": text.padded(self.subwords.tokenizer.pad_token_id or 0),
            "attention_mask": text.mask(),
        }
        if self._has_types:
            inputs["token_type_ids"] = Ragged.from_lists(types).to(device).padded()
        return network(**inputs).last_hidden_state, starts

    def _pieces_of(self, words: Tokens) -> Pieces:
        if new := [word for word in dict.fromkeys(words) if word not in self._pieces]:
            longest, unknown = self.subwords.room(2) // 2, self.subwords.tokenizer.unk_token_id or 0
            for word, ids in zip(
                new, self.subwords.ids([f" {_spelling(word)}" for word in new]), strict=True
            ):
                if len(ids) > longest:
                    self.subwords.warn_once(f"{self.origin.name} reads only {longest} subwords of one word.")
                self._pieces[word] = ids[:longest] or [unknown]
        return [self._pieces[word] for word in words]

    def _fitting(self, row: Sequence[Pieces]) -> list[list[Pieces]]:
        """`row` in the fewest equal parts that each fit into the model."""
        room = self.subwords.room(len(row))
        for number in count(1):
            parts = list(map(list, zip(*(_cut(each, number) for each in row), strict=True)))
            if all(sum(len(word) for each in part for word in each) <= room for part in parts):
                break
            self.subwords.warn_once(
                f"A sentence is too long for {self.origin.name}, which reads it in parts."
            )
        return parts


def _cut(words: Pieces, number: int) -> Iterator[Pieces]:
    return (
        words[start:end] for start, end in pairwise(len(words) * at // number for at in range(number + 1))
    )


def _places(sentences: Sequence[Pieces], starts: Sequence[int], device: torch.device) -> Tensor:
    """`(4, subword)`: each subword's sentence, position among the states, word, and that word's size."""
    columns = [
        (row, place, word, size)
        for row, (sentence, start) in enumerate(zip(sentences, starts, strict=True))
        for place, (word, size) in enumerate(
            ((word, len(ids)) for word, ids in enumerate(sentence) for _ in ids), start
        )
    ]
    return torch.tensor(columns, dtype=torch.int64, device=device).view(-1, 4).T


def _spelling(word: str) -> str:
    """A word of our models as plain text. A stand-in becomes the name of its kind, such as `number`."""
    stand_in = stand_in_of(word)
    return stand_in.strip("⟪⟫") if stand_in else unescape(word.strip(MARKS))
