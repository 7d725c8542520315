"""Translations that are known by their words and links alone, in the form that features score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Source
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.search.forest.translation import Translation


@dataclass(frozen=True)
class Texts:
    """The n-best lists of a batch. Those of empty sentences are left out, since features never see one."""

    source: Source
    derivations: Derivations
    entries: Tensor  # (derivation,), on the CPU: its place among all translations of the lists

    @classmethod
    def encode(
        cls,
        sentences: Sequence[Tokens],
        lists: Sequence[Sequence[Translation]],
        vocabularies: Vocabularies,
        device: torch.device,
    ) -> "Texts":
        source = Source.encode([tokens for tokens in sentences if tokens], vocabularies, device)
        kept = [found for tokens, found in zip(sentences, lists, strict=True) if tokens]
        translations = [each for found in kept for each in found]

        target = vocabularies.target
        used = dict.fromkeys([*source.new_words, *(word for each in translations for word in each.words)])
        new_words = [word for word in used if word not in target]
        ids = dict(zip(used, target.ids(used), strict=True))
        ids.update((word, index) for index, word in enumerate(new_words, len(target)))
        words = Ragged.from_lists([ids[word] for word in each.words] for each in translations)
        links = Ragged.from_lists((each.links for each in translations), columns=2)

        source = replace(source, new_words=new_words)
        sentence = torch.tensor([row for row, found in enumerate(kept) for _ in found], device=device)
        is_kept = [bool(tokens) for tokens, found in zip(sentences, lists, strict=True) for _ in found]
        return cls(
            source,
            Derivations.of_text(source, sentence.long(), words.to(device), links.to(device)),
            torch.tensor(is_kept, device="cpu").nonzero()[:, 0],
        )
