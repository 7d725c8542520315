"""Features that score plain text, and so need neither a corpus nor a system's tokens."""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature
from lmsmt.contract.inputs import Source
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.tokenizers import Tokenizer


class TextFeature(Feature):
    """Implement `score_texts`. It reranks n-best lists, those of a system or any others."""

    needs_links = False
    reads_source: ClassVar[bool] = True
    """If so, it cannot follow preordering."""

    def score_texts(
        self, sources: Sequence[str], translations: Sequence[str], device: torch.device
    ) -> Tensor:
        """`(translation, size)`, on `device`. Each translation has its source, and both are detokenised."""
        raise NotImplementedError

    @cached_property
    def mapping(self) -> TextMapping:
        """From the words of the models to text. A system puts its own here."""
        return TextMapping(Tokenizer(""), Tokenizer(""))

    def score_derivations(self, context: Source, derivations: Derivations) -> Tensor:
        sentences, sources = (
            derivations.sentence.tolist(),
            list(map(self.mapping.source_text, context.tokens)),
        )
        translations = map(
            self.mapping.target_text,
            map(context.tokens.__getitem__, sentences),
            context.strings(derivations.words),
            ([(i, j) for i, j in links] for links in derivations.links.tolist()),
        )
        return self.score_texts(
            [sources[row] for row in sentences], list(translations), derivations.sentence.device
        )
