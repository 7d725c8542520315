"""The `moses.ini` that comes nearest to a system, and what Moses cannot have of that system."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from lmsmt.cli.moses.features import COUNTS, TEXT_TABLE
from lmsmt.cli.moses.ini import CHART_SEARCH
from lmsmt.corpus.syntax.parse import UNLABELLED
from lmsmt.search.decoder import Decoder
from lmsmt.system.manifest import Manifest, StoredFeature
from lmsmt.tables.phrases.rules.moses_rules import GLUE_SCORE

HEADING = "# Written by lmsmt export-moses."
TABLE = "TranslationModel0"  # Moses takes what precedes the first _ of a sparse weight for its feature.
RARE = {1: "once", 2: "twice"}
"""The sparse scores that stand for `rare_phrases`, by the count of a phrase pair."""

_KINDS = {ours: (kind, 1 / factor) for kind, (ours, factor) in COUNTS.items()}
_KINDS["word_count"] = "WordPenalty", -1.0
_KINDS["distortion"] = "Distortion", -0.5  # Swapping two spans takes jumps of twice their joint length.
_USUAL_LONGEST_NGRAM = 6
_GLUE = "TranslationModel1"
_WITH_GLUE = ("phrase_count", "merge_count", "flat", "distortion")


@dataclass
class MosesRecipe:
    """Moses' features by name, with their weights, and what became of each part of the system."""

    features: dict[str, str] = field(default_factory=dict)
    weights: dict[str, list[float]] = field(default_factory=dict)
    settings: dict[str, object] = field(default_factory=dict)
    carried: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    _numbers: Counter[str] = field(default_factory=Counter)

    def add(self, kind: str, arguments: str, weights: list[float], stem: str = "") -> str:
        """Add a feature of Moses', and return its name, which is numbered as Moses would."""
        stem = stem or kind
        name = f"{stem}{self._numbers[stem]}"
        self._numbers[stem] += 1
        self.features[name], self.weights[name] = f"{kind} name={name} {arguments}".rstrip(), weights
        return name

    def add_weights(self, name: str, weights: list[float]) -> str:
        """Add to the first weights of `name`. Several of our features may come to the same one of Moses'."""
        totals = self.weights.setdefault(name, [0.0] * len(weights))
        for place, weight in enumerate(weights):
            totals[place] += weight
        return name

    @property
    def has_rare_phrases(self) -> bool:
        return f"{TABLE}_{RARE[1]}" in self.weights

    def lines(self) -> Iterator[str]:
        yield HEADING
        yield from (f"# {note}" for note in (*self.carried, *self.lost))
        for section, value in self.settings.items():
            yield f"\n[{section}]\n{value}"
        yield "\n[feature]"
        yield from self.features.values()
        yield "\n[weight]"
        for name, weights in self.weights.items():
            yield f"{name}= {' '.join(f'{weight:.9g}' for weight in weights)}"


def moses_recipe(
    manifest: Manifest,
    decoder: Decoder,
    table: str,
    language_models: Mapping[str, tuple[str, int]],
    glue: str | None = None,
) -> MosesRecipe:
    """The Moses configuration that comes nearest to a system, with notes on what is carried over or lost.

    `table` is the path of the phrase table, and `language_models` has the path and order of each. A system
    with gaps also has the path of its `glue` grammar.
    """
    search, columns = manifest.search, decoder.table.translations.scores.shape[1]
    recipe = MosesRecipe()
    recipe.settings = {
        "input-factors": 0,
        "mapping": "0 T 0",
        "distortion-limit": -1 if search.max_inversion is None else search.max_inversion,
        "max-phrase-length": int(decoder.table.longest_source),
        **({"monotone-at-punctuation": 1} if search.punctuation else {}),
    }
    for kind in ("UnknownWordPenalty", "WordPenalty"):  # Moses needs both, and allows one of each.
        recipe.add(kind, "", [0.0])
    arguments = f"num-features={columns} input-factor=0 output-factor=0 table-limit={search.options}"
    recipe.add(TEXT_TABLE, f"{arguments} path={table}", [0.0] * columns, "TranslationModel")
    if glue:
        recipe.add(
            TEXT_TABLE,
            f"num-features=1 input-factor=0 output-factor=0 path={glue}",
            [0.0],
            "TranslationModel",
        )
        del recipe.settings["distortion-limit"], recipe.settings["max-phrase-length"]
        recipe.settings |= {
            "search-algorithm": CHART_SEARCH,
            "mapping": "0 T 0\n1 T 1",
            "non-terminals": UNLABELLED,
            "max-chart-span": f"{search.rule_span}\n1000",
        }

    # Each of the system's features adds its weights to one of Moses', or is noted as lost.
    for name, stored in manifest.features.items():
        if name not in decoder.searched:
            recipe.lost.append(f"{name}: NOT carried over, since Moses has no second pass.")
        elif name in language_models:
            _add_language_model(recipe, name, stored, *language_models[name])
        elif glue and stored.type in _WITH_GLUE:
            _add_with_glue(recipe, name, stored)
        else:
            _add_feature(recipe, name, stored, is_monotone=search.max_inversion == 0)
    if glue and search.max_inversion != 0:
        recipe.lost.append("Inversions outside rules: NOT carried over, since Moses' glue is monotone.")
    recipe.lost += _other_losses(manifest)
    return recipe


def _add_language_model(recipe: MosesRecipe, name: str, stored: StoredFeature, path: str, order: int) -> None:
    unknown = " oov-feature=1" if stored.config.get("count_unknown") else ""
    theirs = recipe.add("KENLM", f"factor=0 order={order}{unknown} path={path}", stored.weights, "LM")
    remark = f" Moses must be built with --max-kenlm-order={order}." if order > _USUAL_LONGEST_NGRAM else ""
    recipe.carried.append(f"{name}: carried over as {theirs}.{remark}")


def _add_with_glue(recipe: MosesRecipe, name: str, stored: StoredFeature) -> None:
    """Carry over a feature that counts phrases or merges, for a system with a glue grammar.

    Moses counts glue rules as phrases, which their own weight undoes. It has one more of them than there are
    merges.
    """
    weight = stored.weights[0]
    if stored.type == "distortion":
        recipe.carried.append(f"{name}: not needed, since it counts only inversions.")
        return
    theirs = recipe.add("PhrasePenalty", "", [weight]) if stored.type == "phrase_count" else _GLUE
    factor = math.log(stored.config["straight"]) if stored.type == "flat" else 1 if theirs == _GLUE else -1
    recipe.add_weights(_GLUE, [factor * weight / math.log(GLUE_SCORE)])
    recipe.carried.append(f"{name}: carried over as {theirs}.")


def _add_feature(recipe: MosesRecipe, name: str, stored: StoredFeature, is_monotone: bool) -> None:
    verdict = "carried over as {}."
    if stored.type == "phrase_scores":
        theirs = recipe.add_weights(TABLE, stored.weights)
    elif stored.type == "rare_phrases":
        sparse = zip(RARE.values(), stored.weights, strict=True)
        theirs = " and ".join(recipe.add_weights(f"{TABLE}_{score}", [weight]) for score, weight in sparse)
    elif stored.type == "flat":  # There is one merge for each phrase but the first.
        theirs = recipe.add("PhrasePenalty", "", [stored.weights[0] * math.log(stored.config["straight"])])
        verdict = "approximated by {}, which charges each phrase for a straight merge."
    elif stored.type in _KINDS:
        kind, factor = _KINDS[stored.type]
        weights, is_single = [factor * stored.weights[0]], kind in ("UnknownWordPenalty", "WordPenalty")
        theirs = recipe.add_weights(f"{kind}0", weights) if is_single else recipe.add(kind, "", weights)
        if stored.type == "distortion" and not is_monotone:
            verdict = "approximated by {}, which is exact unless inversions nest or adjoin."
    elif stored.type == "lexicalized_reordering":
        recipe.lost.append(
            f"{name}: NOT carried over, since its table keeps only hashes of the phrase pairs."
        )
        return
    else:
        recipe.lost.append(f"{name}: NOT carried over, since Moses has nothing like {stored.type}.")
        return
    recipe.carried.append(f"{name}: {verdict.format(theirs)}")


def _other_losses(manifest: Manifest) -> Iterator[str]:
    if manifest.preorder:
        yield "preorder: NOT carried over. Give Moses text that lmsmt preorder has put in order."
    if manifest.local:
        yield "tuner=local: NOT carried over. Moses gets the global weights."
