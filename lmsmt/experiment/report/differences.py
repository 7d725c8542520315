"""The options in which runs differ."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

from lmsmt.experiment.report.runs import Run
from lmsmt.system.runtime import RuntimeConfig

UNSET = "unset"

# These change no result. The plugins count by the code of the classes that are used.
_INCIDENTAL = {"out", "cache", "trust_cache", "samples", *(each.name for each in fields(RuntimeConfig))}


def options_of(run: Run) -> dict[str, str]:
    """All that decides a run's results, by the option's name on the command line."""
    config = {key: each for key, each in run.config.items() if key not in _INCIDENTAL}
    code = {f"the code of {name}": digest[:8] for name, digest in run.code.items()}
    return dict(_leaves(config, ())) | code


def differing_options(runs: Sequence[Run]) -> dict[str, list[str]]:
    """The value of each run, for the options that not all of them share."""
    options = list(map(options_of, runs))
    names = dict.fromkeys(name for each in options for name in each)
    values = {name: [each.get(name, UNSET) for each in options] for name in names}
    return {name: each for name, each in values.items() if len(set(each)) > 1}


def follows_seed(name: str, values: Sequence[str], runs: Sequence[Run]) -> bool:
    """Whether the option differs among `runs` only as their seeds do, by itself or through `${seed}`."""
    seeds = [run.config.get("seed", 0) for run in runs]
    if name.split(".")[-1] == "seed" and all(map(str.isdecimal, values)):
        return len({int(value) - seed for value, seed in zip(values, seeds, strict=True)}) == 1
    return any(
        all(value.replace(str(seed), str(other)) == own for own, other in zip(values, seeds, strict=True))
        for value, seed in zip(values, seeds, strict=True)
    )


def _leaves(item: Any, path: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    if isinstance(item, Mapping):
        if path:
            yield ".".join(path), "{}"
        for key, each in item.items():
            yield from _leaves(each, (*path, key))
    elif item is not None:
        yield ".".join(path), item if isinstance(item, str) else json.dumps(item, ensure_ascii=False)
