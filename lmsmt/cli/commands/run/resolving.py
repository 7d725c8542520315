"""The recipe that repeats a run: all its options, with the defaults spelt out."""

from collections.abc import Mapping
from typing import Any

from lmsmt.base.provenance.record import Interpolation, keep_recipe
from lmsmt.base.seeds import without_derived_seeds
from lmsmt.base.settings import to_settings
from lmsmt.cli.commands.run.options import RunConfig, plan_features, run_config
from lmsmt.experiment.stages.alignment import ALIGNERS
from lmsmt.features.registry import feature_type


def resolved_settings(settings: dict[str, Any], by_seed: Mapping[int, Any] | None = None) -> dict[str, Any]:
    """The run's `settings` with all defaults spelt out.

    Seeds that follow the run's are left out, so that another `seed=` still reaches them. What differs among
    the settings `by_seed` gets its `${seed}` back.
    """
    config = run_config(settings)
    resolved = to_settings(config)
    resolved["tuner"] |= to_settings(config.chosen_tuner)
    if not config.variants:  # A variant may give a feature another type, which has other options.
        resolved["aligner"] = config.seeded_aligner
        resolved["preorder"] = config.preorder_plan and to_settings(config.preorder_plan.config)
        resolved["features"] = {
            plan.name: {"type": plan.type, "rescore_only": plan.rescore_only, **to_settings(plan.config)}
            for plan in plan_features(config)
        }
    resolved = without_derived_seeds(resolved, settings)
    resolved["data"]["hold_out"] = to_settings(config.data.hold_out)
    return _with_interpolations(resolved, by_seed or {}) | {"seed": config.seed}


def keep_resolved_recipe(settings: dict[str, Any], by_seed: Mapping[int, Any] | None = None) -> None:
    """Store the resolved recipe in the run's directory, with copies of the plugins."""
    config = run_config(settings)
    keep_recipe(config.out, resolved_settings(settings, by_seed), classes_of(config).values())


def classes_of(config: RunConfig) -> dict[str, type]:
    """The classes that may come from a plugin, by the option that chooses each."""
    features = {f"features.{plan.name}": feature_type(plan.type) for plan in plan_features(config)}
    return {
        "metric": config.metric_type,
        "tuner": type(config.chosen_tuner),
        "aligner": ALIGNERS.find(config.aligner["name"]),
        "phrases.extraction": type(config.phrases.extractor),
        **features,
    }


def _with_interpolations(resolved: Any, by_seed: Mapping[int, Any]) -> Any:
    """`resolved`, with `${seed}` put back into each value that differs among the settings `by_seed`."""
    if isinstance(resolved, dict):
        groups = {seed: each for seed, each in by_seed.items() if isinstance(each, dict)}
        return {
            key: _with_interpolations(value, {seed: each.get(key) for seed, each in groups.items()})
            for key, value in resolved.items()
        }
    if len(set(map(str, by_seed.values()))) < 2:
        return resolved
    if isinstance(resolved, list):
        return [
            _with_interpolations(value, {seed: each[place] for seed, each in by_seed.items()})
            for place, value in enumerate(resolved)
        ]
    # The seed's digits may also stand there by chance, so a pattern must fit the values of all seeds.
    texts = {str(seed): str(value) for seed, value in by_seed.items()}
    patterns = (text.replace(seed, "${seed}") for seed, text in texts.items())
    fitting = (
        each for each in patterns if all(each.replace("${seed}", s) == text for s, text in texts.items())
    )
    return next(map(Interpolation, fitting), resolved)
