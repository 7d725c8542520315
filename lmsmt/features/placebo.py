"""A feature that carries no information, as a control in comparisons."""

from dataclasses import dataclass

from torch import Tensor

from lmsmt.base.errors import require_at_least
from lmsmt.base.tensors.hashing import mix
from lmsmt.contract.feature import RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.features.registry import register

_LEVELS = 2**16


@dataclass(frozen=True)
class PlaceboConfig:
    """The options of `placebo`."""

    seed: int = 1
    """Another seed is another placebo. Unset, it follows the seed of the run."""

    def __post_init__(self) -> None:
        require_at_least(0, seed=self.seed)


@register("placebo")
class Placebo(RuleFeature):
    """A random number between -1 and 1 for each phrase pair. A real model must gain more than this."""

    Config = PlaceboConfig
    initial_weights = (0.0,)
    takes_gaps = True

    def score_rules(self, context: Source, options: Options) -> Tensor:
        level = (mix(mix(options.keys(context)) + self.config.seed % 2**32) >> 20) % _LEVELS  # (option,)
        # The id of a copied word differs from batch to batch, so a pair that has one gets 0.
        words = options.target.words
        is_known = words.sum((words.values >= len(self.vocabularies.target)).long()) == 0  # (option,)
        return ((2 * level / (_LEVELS - 1) - 1) * is_known)[:, None]
