"""Giving a feature the parameters of another of its kind, which may know other words.

A tensor with a row for each word of a side is matched by spelling. A table of symbols or templates knows its
rows by keys, such as hashes of word ids, which mean nothing under another vocabulary. So the new text is put
through the feature under both vocabularies, and the two keys that come out at one place belong together.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.groups import distinct, maximum
from lmsmt.corpus.vocabulary import MARKERS, UNKNOWN, Vocabularies
from lmsmt.tables.align.links import AlignedBitext


@torch.no_grad()
def take_parameters(feature: Any, other: Any, corpus: AlignedBitext) -> list[str]:
    """Copy all that fits from `other` into the surveyed `feature`, and name the parameters that do not."""
    new, old = feature.vocabularies, other.vocabularies
    sides = [
        (new.source.ids_in(old.source), len(old.source)),
        (new.target.ids_in(old.target), len(old.target)),
    ]
    rows = _rows_by_keys(feature, other, corpus, [ids for ids, _ in sides])
    given, missed = dict(other.named_parameters()), []
    for name, own in feature.named_parameters():
        source = given.get(name)
        if source is None or source.shape[1:] != own.shape[1:]:
            missed.append(name)
        elif matched := rows.get(name) or _rows_by_spelling(own, source, sides):
            own[matched[0].to(own.device)] = take(source, matched[1]).to(own.device)
        elif source.shape == own.shape:
            own.copy_(source)
        else:
            missed.append(name)
    return missed


def _rows_by_spelling(
    own: Tensor, source: Tensor, sides: list[tuple[Tensor, int]]
) -> tuple[Tensor, Tensor] | None:
    """The rows of the shared words in both tensors, if those have a row for each word of one side."""
    for ids, old_size in sides:
        if own.dim() and source.dim() and (len(own), len(source)) == (len(ids), old_size):
            known = pick((ids != UNKNOWN) | (torch.arange(len(ids), device="cpu") < len(MARKERS)))
            return known, take(ids, known)
    return None


def _rows_by_keys(
    feature: Any, other: Any, corpus: AlignedBitext, old_ids: list[Tensor]
) -> dict[str, tuple[Tensor, Tensor]]:
    """The matching rows of each parameter that a module lists among its `keyed_parameters`."""
    tables, old_tables = _tables(feature), _tables(other)
    if not tables:
        return {}
    source, target = (
        side.with_values(take(ids, side.values)) for side, ids in zip(corpus.columns(), old_ids, strict=False)
    )
    new_keys = _surveyed_keys(feature, feature.vocabularies, corpus)
    old_keys = _surveyed_keys(feature, other.vocabularies, replace(corpus, source=source, target=target))
    found: dict[str, tuple[Tensor, Tensor]] = {}
    for path, table in tables.items():
        rows = rivals = torch.zeros(1, dtype=torch.int64, device="cpu")  # Row 0 is for all unknown keys.
        if path in old_tables and path in new_keys and new_keys[path].shape == old_keys[path].shape:
            rows, rivals = _agreeing(table.find(new_keys[path]), old_tables[path].find(old_keys[path]))
        found |= {f"{path}.{name}": (rows, rivals) for name in table.keyed_parameters}
    return found


def _agreeing(new: Tensor, old: Tensor) -> tuple[Tensor, Tensor]:
    """Row 0 of two tables, and each further `new` row that always comes with one and the same `old` row."""
    new, old = new.flatten().long(), old.flatten().long()
    first, group = distinct(new)
    is_steady = maximum(group, old, len(first), 0) == -maximum(group, -old, len(first), -(2**62))
    kept = take(first, pick(is_steady & (take(new, first) > 0) & (take(old, first) > 0)))
    return nn.functional.pad(take(new, kept), (1, 0)), nn.functional.pad(take(old, kept), (1, 0))


def _surveyed_keys(feature: Any, vocabularies: Vocabularies, corpus: AlignedBitext) -> dict[str, Tensor]:
    """The keys that each table of a fresh copy of `feature` is given to survey, under these vocabularies."""
    copy, keys = type(feature)(feature.config, vocabularies), dict[str, Tensor]()
    for path, table in _tables(copy).items():
        table.survey = partial(keys.__setitem__, path)
    with torch.random.fork_rng(devices=[]):  # Both vocabularies get the same random choices.
        torch.default_generator.manual_seed(0)
        copy.survey(copy.extract_examples(corpus))
    return keys


def _tables(feature: nn.Module) -> dict[str, Any]:
    return {path: each for path, each in feature.named_modules() if hasattr(each, "keyed_parameters")}
