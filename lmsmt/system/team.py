"""Decoding on all processes of a team, each with the system on its own device."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

from lmsmt.base.parallel import team
from lmsmt.contract.traits import Traits
from lmsmt.contract.weights import Weights
from lmsmt.corpus.bitext import Tokens
from lmsmt.features import Feature
from lmsmt.search.config import SearchConfig
from lmsmt.search.decoder import Decoder
from lmsmt.search.forest.lists import Lists
from lmsmt.search.permutations import inverse
from lmsmt.search.pieces import require_all_translatable

_opened: dict[str, Decoder] = {}  # The last that this process was asked to help with.


@dataclass(frozen=True, kw_only=True)
class TeamDecoder(Decoder):
    """A decoder that deals the sentences out. The others open the system from disk, and get the weights."""

    identity: str
    reopen: Callable[[], Decoder]
    stored_features: Mapping[str, Feature]

    @classmethod
    def around(cls, decoder: Decoder, identity: str, reopen: Callable[[], Decoder]) -> "TeamDecoder":
        """`reopen` gives any process such a `decoder`. Those of one `identity` have the same models."""
        parts = {each.name: getattr(decoder, each.name) for each in fields(decoder)}
        return cls(**parts, identity=identity, reopen=reopen, stored_features=decoder.features)

    def lists(self, sentences: Sequence[Tokens], nbest: int = 1, trees: bool = False) -> Lists:
        # Held-out decoding swaps features for others, and a tuner changes sparse ones in place.
        is_stored = self.features is self.stored_features and not any(
            Traits.of(each).is_sparse for each in self.features.values()
        )
        if not is_stored or team.size() == 1:
            return super().lists(sentences, nbest, trees)
        require_all_translatable(sentences)
        order = sorted(range(len(sentences)), key=lambda row: len(sentences[row]))
        shares = [order[rank :: team.size()] for rank in range(team.size())]
        _opened.clear()
        _opened[self.identity] = self
        texts = [[sentences[row] for row in rows] for rows in shares]
        work = partial(
            _decode_share, self.identity, self.reopen, self.weights, self.config, texts, nbest, trees
        )
        return Lists.concatenate(team.together(work)).select(
            inverse([row for rows in shares for row in rows])
        )


def _decode_share(
    identity: str,
    reopen: Callable[[], Decoder],
    weights: Weights,
    config: SearchConfig,
    texts: list[list[Tokens]],
    nbest: int,
    trees: bool,
) -> Lists:
    if identity not in _opened:
        _opened.clear()
        _opened[identity] = reopen()
    decoder = replace(_opened[identity], weights=weights, config=config)
    return Decoder.lists(decoder, texts[team.rank()], nbest, trees)
