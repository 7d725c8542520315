"""Every recipe, with tiny models on a tiny corpus. A new one is found without anyone having to list it."""

from dataclasses import is_dataclass
from pathlib import Path

from lmsmt.base.settings import build, build_named
from lmsmt.cli.commands.run.options import RunConfig, plan_features
from lmsmt.cli.compose import compose_settings
from lmsmt.experiment.stages.alignment import ALIGNERS
from tests.helpers import lines_of, write

RECIPES = sorted(path.stem for path in (Path(__file__).parents[1] / "recipes").glob("*.yaml"))
# Wherever a model has one of these options, it gets this value.
SMALL = {
    "epochs": 1,
    "folds": 2,
    "hidden": 8,
    "iterations": 1,
    "samples": 1,
    "passes": 1,
    "classes": 5,
    "slots": 1000,
    "model1_iterations": 1,
    "hmm_iterations": 1,
    "steps": 1,
    "topics": 3,
    "max_share": 1,
}


def write_corpus(toy, folder):
    """A little of the toy text, with its parses and with documents."""
    for split, size in (("train", 80), ("dev", 3)):
        for suffix in ("xx", "en", "xx.ptb"):
            write(folder / f"{split}.{suffix}", *lines_of(toy / f"{split}.{suffix}")[:size])
        write(folder / f"{split}.docid", *(str(line // 5) for line in range(size)))
    return folder


def small(config):
    """The settings that make a config's model as small as `SMALL` says."""
    nested = {name: small(each) for name, each in vars(config).items() if is_dataclass(each)}
    return nested | {name: SMALL[name] for name in vars(config) if name in SMALL}


def merged(settings, changes):
    both = {
        name: merged(settings.get(name) or {}, each) for name, each in changes.items() if type(each) is dict
    }
    return settings | changes | both


def shrunk(settings):
    config = build(RunConfig, settings)
    changes = {"features": {plan.name: small(plan.config) for plan in plan_features(config)}}
    changes["aligner"] = small(build_named("aligner", ALIGNERS, config.aligner))
    if config.discriminative:
        changes["discriminative"] = small(config.discriminative)
    if config.preorder_plan:
        changes["preorder"] = small(config.preorder_plan.config)
    return merged(settings, changes)


def systems_of(settings):
    """The recipe's own system. Of its variants, the first to name each set of models and options."""
    variants, seen = settings.pop("variants", {}), {}
    settings.pop("optional_variants", None)
    for changes in variants.values():
        seen.setdefault((*sorted(changes), changes.get("aligner", {}).get("name")), changes)
    for changes in seen.values() or [{}]:
        options = {name: each for name, each in changes.items() if name in ("aligner", "phrases", "search")}
        features = {name: each for name, each in changes.items() if name not in options}
        yield merged(settings, options | {"features": features})


def tiny_systems(recipe, corpus, *options):
    """The settings of `lmsmt run` for each of them."""
    data = f"data=files data.train={corpus}/train data.dev={corpus}/dev data.source=xx data.target=en"
    brief = "threads=1 quiet=true tuning.rounds=1 tuning.nbest=3 search.beam=2 search.rescore=3"
    given = [f"recipe={recipe}", *data.split(), "data.tokenizer=none", *brief.split(), *options]
    return [shrunk(each) for each in systems_of(compose_settings("run", given))]
