"""What users do with an archive of stored systems, and the names that they rely on."""

import inspect
import re
from dataclasses import fields, is_dataclass
from pathlib import Path

import lmsmt
import lmsmt.features
import lmsmt.metrics
import lmsmt.tables.align
import lmsmt.tables.phrases
import lmsmt.tuning
from lmsmt.cli.help.pages import help_page
from lmsmt.cli.job import config_type
from lmsmt.cli.main import COMMANDS
from tests.helpers import lines_of

HERE = Path(__file__).resolve().parent
OTHER_SYSTEMS = (
    "transfer",
    "spans",
    "characters",
    "domains",
    "model4",
    "chunks",
    "factors",
    "small",
    "decoded",
)
METHODS = {
    lmsmt.System: [
        *("load", "translate", "nbest", "force", "tokenize", "text"),
        *("forest", "parameters", "named_parameters", "save"),
    ],
    lmsmt.TranslationForest: [
        *("best", "sample", "log_partition", "entropy", "expectation", "expected_values"),
        *("span_marginals", "option_marginals", "merge_marginals"),
    ],
    lmsmt.Model: ["load", "__call__"],
}
MEMBERS = {  # Of these classes, only some members are promised.
    lmsmt.tuning.Tuner: ["optimize", "list_size", "converges", "controls_steps", "online"],
    lmsmt.tuning.Pool: [
        "__len__",
        "entries",
        "values",
        "scores",
        "gains",
        "best",
        "quality",
        "fresh",
        "differences",
    ],
    lmsmt.tables.align.Aligner: ["align", "factors"],
    lmsmt.tables.align.Job: ["sentences", "bitext", "vocabularies", "languages", "device", "directory"],
    lmsmt.tables.phrases.Extractor: ["extract", "max_length"],
}


def outputs(folder, scratch):
    """The words and the numbers that each stored model gives for the archive's test set."""
    source, words, numbers = lines_of(folder / "test.xx"), {}, {}
    known = {
        "parses": lmsmt.read_parses(folder / "test.xx.ptb"),
        "documents": lines_of(folder / "test.docid"),
    }
    others = [name for name in OTHER_SYSTEMS if (folder / name).exists()]  # Earlier versions have fewer.
    for name in ("raw", "preordering", "everything", "imported", *others):
        detector = folder / "detector" if name == "preordering" else None
        system = lmsmt.System.load(folder / name, device="cpu", detector=detector)
        lists = system.nbest(
            source,
            1,
            doubts=bool(detector),
            **(known if name in ("everything", "transfer", "factors") else {}),
        )
        words[name] = [system.text(best) for (best,) in lists]
        numbers[name] = [value for (best,) in lists for value in (best.score, *(best.doubts or ()))]
        for feature in lists[0][0].features:
            numbers[f"{name} {feature}"] = [value for (best,) in lists for value in best.features[feature]]
    if (folder / "protected").exists():  # From format version 2 on.
        words["protected"] = lmsmt.System.load(folder / "protected").translate(lines_of(folder / "test.raw"))
        alone = lmsmt.Model.load(folder / "alone")(source, lines_of(folder / "test.en"))
        numbers["alone"] = [value for values in alone for value in values]
        lmsmt.command(
            "annotate", f"parser={folder / 'parser'}", f"input={folder / 'test.xx'}", f"output={scratch}"
        )
        words["parser"] = lines_of(scratch)
    options = f"preorderer={folder / 'preorderer'}", f"input={folder / 'test.xx'}", f"output={scratch}"
    lmsmt.command("preorder", *options)
    return {"words": words | {"preorderer": lines_of(scratch)}, "numbers": numbers}


def interface():
    """A line for each option, choice, public name, field and argument."""
    for command in COMMANDS:
        groups, _, options = help_page(command, config_type(command), ["all"]).partition("Options, with")
        for group, choices in re.findall(r"(?m)^  (\w+)=(\S+)", re.sub(r"\|\s+", "|", groups)):
            yield from (f"{command} {group}={choice}" for choice in choices.replace("*", "").split("|"))
        yield from (f"{command} {each.name}" for each in fields(config_type(command)))
        # Of the groups that several commands share, those of `run` stand for all.
        shared = r"(?!(?:data|features|tuner|aligner|search)\.)" * (command != "run")
        names = set(re.findall(rf"(?m)^  {shared}([\w.]*\w)(?:=|$)", options))
        yield from {f"{command} {re.sub(r'.*[.](?=training[.])', '*.', name)}" for name in names}
    for module in (
        lmsmt,
        lmsmt.features,
        lmsmt.metrics,
        lmsmt.tuning,
        lmsmt.tables.align,
        lmsmt.tables.phrases,
    ):
        for name in module.__all__:
            yield from _members(f"{module.__name__}.{name}", getattr(module, name))


def _members(name, item):
    if not inspect.isclass(item):
        places = inspect.signature(item).parameters.values()
        yield name
        yield from (
            f"{name}({at if each.kind != each.KEYWORD_ONLY else '*'}, {each.name})"
            for at, each in enumerate(places)
        )
    elif item in METHODS:
        for method in METHODS[item]:
            yield from _members(f"{name}.{method}", getattr(item, method))
    else:
        own = {*vars(item), *(each.name for each in (fields(item) if is_dataclass(item) else ()))}
        public = MEMBERS.get(item) or [member for member in own if not member.startswith("_")]
        yield name
        yield from (f"{name}.{member}" for member in own.intersection(public))
