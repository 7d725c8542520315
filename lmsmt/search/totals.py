"""Whether the totals that the search adds up are those that scoring from scratch gives."""

from collections.abc import Sequence
from dataclasses import replace
from operator import mul

import torch

from lmsmt.base.errors import LmsmtError, require
from lmsmt.contract.placement import CHART
from lmsmt.contract.scorer import Scorer
from lmsmt.corpus.bitext import Tokens
from lmsmt.search.decoder import Decoder
from lmsmt.search.texts import Texts

_SENTENCES, _LIST_SIZE = 16, 10
_TOLERANCE = 1e-3  # As a share of the absolute terms, since long sums in float32 are not exact.
_STEP_TOLERANCE = 0.05  # Whole sentences may be scored in bfloat16.


def require_right_totals(decoder: Decoder, sentences: Sequence[Tokens]) -> None:
    """Translate the first of `sentences`, and refuse a feature whose two ways of scoring disagree."""
    features = decoder.searched
    # A weight of 0 would hide a fault.
    weights = {name: [weight or 0.1 for weight in decoder.weights[name]] for name in features}
    mode = "unicity" if decoder.config.recombination == "sum" else decoder.config.recombination
    config = replace(decoder.config, recombination=mode)  # A sum over derivations is the total of none.
    decoder = replace(decoder, features=features, weights=weights, config=config)
    _require_right_steps(decoder, sentences[:_SENTENCES])
    together = features and _disagreement(decoder, sentences[:_SENTENCES])
    if not together:
        return
    for name, feature in features.items():
        alone = {each: features[each] for each in (*getattr(feature, "helpers", ()), name)}
        if found := _disagreement(replace(decoder, features=alone), sentences[:_SENTENCES]):
            raise LmsmtError(
                f"The feature '{name}' disagrees with itself: {found} In {type(feature).__name__}, compare "
                "score_derivations with the methods that the search calls, and see that signature and "
                "begin_sentence keep their rules."
            )
    raise LmsmtError(f"A feature disagrees with itself: {together} Find it with lmsmt check.")


@torch.inference_mode()
def _require_right_steps(decoder: Decoder, sentences: Sequence[Tokens]) -> None:
    """Refuse a prefix feature whose steps do not add up to what it gives whole sentences.

    The totals cannot show this fault, since such a feature's values in a list come from its steps too.
    """
    stepping = {name: decoder.features[name] for name, each in decoder.placements.items() if each.direction}
    if not stepping or not any(sentences):
        return
    seen = decoder.as_features_see(sentences, decoder.decode(sentences))
    texts = Texts.encode(*seen, decoder.vocabularies, decoder.device)
    steps, whole = (
        Scorer(stepping, decoder.weights, texts.source, search).steps_from_scratch(texts.derivations)
        for search in (decoder.formalism.search, CHART)
    )
    for name, feature in stepping.items():
        require(
            torch.allclose(steps[name], whole[name], _STEP_TOLERANCE, _STEP_TOLERANCE),
            f"The feature '{name}' disagrees with itself: its steps add up to {steps[name].sum():.3f} in the "
            f"search, and whole sentences to {whole[name].sum():.3f}. In {type(feature).__name__}, compare "
            "forward with first_states, next_states and score_symbols.",
        )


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
