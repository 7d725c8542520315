"""`--cfg job`: the options of a command as a recipe, and for a run the stages that are cached."""

from collections.abc import Iterator
from typing import Any

from lmsmt.base.provenance.invocation import Invocation
from lmsmt.base.provenance.plugins import import_plugins
from lmsmt.base.provenance.record import as_yaml
from lmsmt.base.settings import build, to_settings
from lmsmt.cli.commands.run.ablation import plan_variants, read_for_variants
from lmsmt.cli.commands.run.experiment import survey_system
from lmsmt.cli.commands.run.options import RunConfig, annotations_of, run_config
from lmsmt.cli.commands.run.resolving import resolved_settings
from lmsmt.cli.job import config_type
from lmsmt.corpus.bitext import ParallelText

_NO_OUT = "???"  # Hydra's sign for a value that is still to be given.


def show(invocation: Invocation) -> dict[str, Any]:
    """Print the options, and return them. What is said of the stages stands in comments."""
    if invocation.command != "run":
        options: Any = build(config_type(invocation.command), invocation.settings)
        import_plugins(options.plugins)
        options.check_choices()
        settings = to_settings(options)
        print(as_yaml(settings))
        return settings
    invocation = invocation.changed({"out": invocation.settings.get("out", _NO_OUT)})
    config = run_config(invocation.settings)
    import_plugins(config.plugins)
    config.check_choices()
    settings = resolved_settings(invocation.settings, invocation.by_seed)
    print(as_yaml(settings), flush=True)
    if config.is_table:
        variants = plan_variants(invocation)
        texts = read_for_variants(config, variants)
        runs = [run for variant in variants.values() for run in variant.runs]
    else:
        texts, runs = config.data.read(config.encoding, annotations_of(config)), [config]
    for run in runs:
        print(*_stage_lines(run, texts), sep="\n", flush=True)
    return settings


def _stage_lines(config: RunConfig, texts: dict[str, ParallelText]) -> Iterator[str]:
    findings, is_complete = survey_system(config, texts)
    yield f"\n# The stages of {' '.join(str(config.out).split())}:"
    yield from (f"#   {name}: {'cached' if is_cached else 'to be built'}" for name, is_cached in findings)
    if not is_complete:
        yield "#   The later ones depend on what is to be built."
