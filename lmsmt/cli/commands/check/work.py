"""Training a feature briefly on toy text, and putting it through its trials."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import torch

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.progress import log, silenced
from lmsmt.cli.commands.check.bench import Bench
from lmsmt.cli.commands.check.device import Comparison, build_toy_system
from lmsmt.cli.commands.check.graphs import fault_of_graphs
from lmsmt.cli.commands.check.trials import Trials
from lmsmt.cli.commands.feature_options import FeatureOptions
from lmsmt.contract.completeness import can_score
from lmsmt.contract.faults import NEW_WORDS, place_in_feature
from lmsmt.contract.traits import Level
from lmsmt.experiment.decoding.held_out_decoding import training_stages
from lmsmt.features import TrainingConfig
from lmsmt.system.features import FeaturePlan
from lmsmt.system.manifest import Manifest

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


def check(config: CheckConfig) -> None:
    """Check a feature or the device, and print each verdict as soon as it is known."""
    if config.feature:
        _tell(config.feature, check_feature(config))
        return
    device = choose_device(config.device)
    has_gpu = device.type != "cpu"
    if not has_gpu:
        log.warning("No GPU is in use, so the CPU is only timed. To check a feature, give feature=NAME.")
    with TemporaryDirectory() as scratch, silenced():
        toy = build_toy_system(Path(scratch), config) if has_gpu or not config.system else None
        comparison = Comparison.open(config.system or cast(Path, toy), config)
        if has_gpu and toy:
            _tell("The GPU", chain(comparison.trials(), _graph_trials(toy, device)))
        for title, speed in comparison.speeds():
            print(f"{title:24}{speed:,.0f} words a second", flush=True)


def _graph_trials(system: Path, device: torch.device) -> Iterator[tuple[str, str | None]]:
    corpus, alignment, _ = training_stages(system, Manifest.read(system))
    yield "replayed training", fault_of_graphs(corpus, cast(Path, alignment), device)


def _tell(subject: str, trials: Iterable[tuple[str, str | None]]) -> None:
    failed = []
    for title, fault in trials:
        print(f"{title:24}{f'FAILED: {fault}' if fault else 'ok'}", flush=True)
        failed += [f"{title}: {fault}"] if fault else []
    require(not failed, f"{subject} fails the check of {failed[0] if failed else ''}")


def check_feature(config: CheckConfig) -> Iterator[tuple[str, str | None]]:
    """The title of each trial, with the fault that it found, if any."""
    plan = _brief(config.plan())
    require(
        can_score(plan.kind),
        f"{plan.name} gives no values. Subclass a level such as RuleFeature, or implement score_derivations.",
    )
    with TemporaryDirectory() as scratch, silenced():
        bench, trained = Bench.build(Path(scratch), _wants_gaps(plan)), []
        yield "training", _fault(lambda: trained.append(bench.train(plan, config.encoding)))
        for title, trial in Trials(bench, plan, *trained).by_title().items() if trained else ():
            fault = _fault(trial)
            # Any trial may meet unknown words, since the toy text has some.
            yield "unknown words" if NEW_WORDS in (fault or "") else title, fault
            if fault and title == "shapes":
                return


def _wants_gaps(plan: FeaturePlan) -> bool:
    """Whether the feature says that it takes rules with gaps, and needs no search that takes none."""
    return bool(plan.kind.takes_gaps) and not plan.traits.levels & (Level.JUMP | Level.PREFIX | Level.OPTIONS)


def _brief(plan: FeaturePlan) -> FeaturePlan:
    """The plan with few epochs, and in float32, since bfloat16 rounds differently from batch to batch."""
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
