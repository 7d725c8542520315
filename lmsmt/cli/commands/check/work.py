"""Training a feature briefly on toy text, and putting it through its trials."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.progress import silenced
from lmsmt.cli.commands.check.bench import Bench
from lmsmt.cli.commands.check.trials import Trials
from lmsmt.cli.commands.feature_options import FeatureOptions
from lmsmt.contract.faults import NEW_WORDS, place_in_feature
from lmsmt.features import Feature, JumpFeature, OptionSource, PrefixFeature, TrainingConfig
from lmsmt.features.completeness import can_score
from lmsmt.features.registry import feature_type
from lmsmt.system.features import FeaturePlan

_EPOCHS = 2


@dataclass(frozen=True, kw_only=True)
class CheckConfig(FeatureOptions):
    """Train a feature briefly on the toy data, and look for its faults. Without one, check the device."""

    feature: str = ""
    """The name of the feature. Unset, the device's translations are held against the CPU's, and timed."""
    system: Path | None = None
    """The system whose development set is translated for that. Unset, a toy system is trained."""

    def __post_init__(self) -> None:
        require(bool(self.feature) or not self.features, "Name the feature to check: feature=NAME.")
        require(not (self.feature and self.system), "feature= is checked on toy data. Drop system=.")
        super().__post_init__()


def check_feature(config: CheckConfig) -> Iterator[tuple[str, str | None]]:
    """The title of each trial, with the fault that it found, if any."""
    plan = _brief(config.plan())
    require(
        can_score(feature_type(plan.type)),
        f"{plan.name} gives no values. Subclass a level such as RuleFeature, or implement score_derivations.",
    )
    with TemporaryDirectory() as scratch, silenced():
        bench, trained = Bench.build(Path(scratch), _wants_gaps(feature_type(plan.type))), []
        yield "training", _fault(lambda: trained.append(bench.train(plan, config.encoding)))
        for title, trial in Trials(bench, plan, *trained).by_title().items() if trained else ():
            fault = _fault(trial)
            # Any trial may meet unknown words, since the toy text has some.
            yield "unknown words" if NEW_WORDS in (fault or "") else title, fault
            if fault and title == "shapes":
                return


def _wants_gaps(kind: type[Feature]) -> bool:
    """Whether it says that it takes rules with gaps, and needs no search that takes none."""
    return bool(kind.takes_gaps) and not issubclass(kind, JumpFeature | PrefixFeature | OptionSource)


def _brief(plan: FeaturePlan) -> FeaturePlan:
    """With few epochs, and in float32, since bfloat16 rounds differently from batch to batch."""
    training = getattr(plan.config, "training", None)
    if not isinstance(training, TrainingConfig):
        return plan
    training = replace(training, epochs=min(training.epochs, _EPOCHS), mixed_precision=False)
    return replace(plan, config=replace(plan.config, training=training))


def _fault(trial: Callable[[], None]) -> str | None:
    try:
        trial()
    except LmsmtError as error:
        return str(error)
    except Exception as error:  # The feature is the user's code, and may raise anything.
        return f"{place_in_feature(error) or 'Its result'} failed with {type(error).__name__}: {error}"
    return None
