"""The parses of many sentences as tensors. Labels are hashes, so they need no vocabulary."""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record
from lmsmt.corpus.syntax.parse import Argument, Node, Parse


@lru_cache(maxsize=10_000)
def label_key(label: str) -> int:
    """The integer that stands for a tag, a category or a role. Stored models depend on it."""
    return int.from_bytes(hashlib.sha256(label.encode()).digest()[:7], "little")


def has_label(keys: Tensor, labels: Collection[str] | None) -> Tensor:
    """Whether each of `keys` stands for one of the `labels`. None admits all."""
    if labels is None:
        return torch.ones_like(keys, dtype=torch.bool)
    return torch.isin(keys, keys.new_tensor(list(map(label_key, labels))))


@dataclass(frozen=True)
class Syntax(Record):
    """Parses as tensors, with a row for each sentence. Positions count from the start of their sentence."""

    nodes: Ragged  # Values are (node, 5), with the fields of `Node`.
    arguments: Ragged  # Values are (argument, 5), with the fields of `Argument`.

    @classmethod
    def encode(cls, parses: Sequence[Parse]) -> "Syntax":
        """The tensors of `parses`, on the CPU."""
        return cls(_table(parse.nodes for parse in parses), _table(parse.arguments for parse in parses))


def _table(rows: Iterable[Sequence[Node | Argument]]) -> Ragged:
    return Ragged.from_lists(([(label_key(each[0]), *each[1:]) for each in row] for row in rows), columns=5)
