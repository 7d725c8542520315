"""Features that score plain text, and so need neither a corpus nor a system's tokens."""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature, Requirements
from lmsmt.contract.inputs import Source
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.tokenizers import Tokenizer


class TextFeature(Feature):
    """A feature that reranks any n-best lists by their plain text. Implement `score_texts`."""

    needs_links = False
    reads_source: ClassVar[bool] = True
    """Whether `score_texts` reads the sources. If so, the feature cannot follow preordering."""
    _requires: ClassVar[Requirements] = {"score_texts": ("score_derivations",)}

    def score_texts(
        self, sources: Sequence[str], translations: Sequence[str], device: torch.device
    ) -> Tensor:
        """`(translation, size)`, on `device`: the values of detokenised translations, each of its source."""
        raise NotImplementedError

    @cached_property
    def mapping(self) -> TextMapping:
        """What turns the words of the models into text. A system puts its own here."""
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
