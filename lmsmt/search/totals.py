"""Whether the totals that the search adds up are those that scoring from scratch gives."""

from collections.abc import Sequence
from dataclasses import replace
from operator import mul

from lmsmt.contract.model import is_searchable
from lmsmt.corpus.bitext import Tokens
from lmsmt.io.errors import LmsmtError
from lmsmt.search.decoder import Decoder

_SENTENCES, _LIST_SIZE = 16, 10
_TOLERANCE = 1e-3  # As a share of the absolute terms, since long sums in float32 are not exact.


def require_right_totals(decoder: Decoder, sentences: Sequence[Tokens]) -> None:
    """Translate the first of `sentences`, and refuse a feature whose two ways of scoring disagree."""
    features = {name: each for name, each in decoder.features.items() if is_searchable(each)}
    # A weight of 0 would hide a fault.
    weights = {name: [weight or 0.1 for weight in decoder.weights[name]] for name in features}
    mode = "unicity" if decoder.config.recombination == "sum" else decoder.config.recombination
    config = replace(decoder.config, recombination=mode)  # A sum over derivations is the total of none.
    decoder = replace(decoder, features=features, weights=weights, config=config)
    together = features and _disagreement(decoder, sentences[:_SENTENCES])
    if not together:
        return
    for name, feature in features.items():
        if found := _disagreement(replace(decoder, features={name: feature}), sentences[:_SENTENCES]):
            raise LmsmtError(
                f"The feature '{name}' disagrees with itself: {found} In {type(feature).__name__}, compare "
                "score_derivations with the methods that the search calls, and see that signature and "
                "begin_sentence keep their rules."
            )
    raise LmsmtError(f"A feature disagrees with itself: {together} Find it with lmsmt check.")


def _disagreement(decoder: Decoder, sentences: Sequence[Tokens]) -> str | None:
    for found in decoder.decode(sentences, _LIST_SIZE):
        for each in found:
            terms = [
                term
                for name, values in each.features.items()
                for term in map(mul, values, decoder.weights[name])
            ]
            if abs(each.score - sum(terms)) > _TOLERANCE * (1 + sum(map(abs, terms))):
                words = " ".join(each.words)
                return f"'{words}' gets {each.score:.3f} in the search, and {sum(terms):.3f} from scratch."
    return None
