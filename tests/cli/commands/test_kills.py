"""Every recipe is killed in each of its stages, and must end as if it never had been."""

import json
import multiprocessing
import os
import signal
import sys
from collections import Counter
from pathlib import Path

import pytest

from lmsmt.base.provenance.invocation import Invocation
from lmsmt.cli.job import execute
from tests.recipes import RECIPES, tiny_systems, write_corpus


def run_until_killed(settings, graves):
    """Die once in each stage when its first file is in place, and once when all but its name is."""
    renamed = Counter()

    def at_event(event, arguments):
        if event != "os.rename":
            return
        path = Path(arguments[0])
        for stage in (each for each in (path, *path.parents) if each.suffix == ".partial"):
            renamed[stage] += 1
            grave = graves / f"{stage.stem}-{'end' if stage == path else 'start'}"
            if (stage == path or renamed[stage] == 2) and not grave.exists():
                grave.touch()
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(at_event)
    execute(Invocation("run", [], settings))


def exit_code(settings, graves):
    process = multiprocessing.get_context("fork").Process(target=run_until_killed, args=(settings, graves))
    process.start()
    process.join()
    return process.exitcode


def outcome(system):
    return json.loads((system / "results.json").read_text())["weights"], (system / "dev.out").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("recipe", RECIPES)
def test_every_recipe_survives_kills(recipe, toy, tmp_path):
    corpus, calm, killed, graves = write_corpus(toy, tmp_path), *map(tmp_path.joinpath, ("a", "b", "graves"))
    graves.mkdir()
    for settings in tiny_systems(recipe, corpus, "device=cpu", f"out={calm}"):
        execute(Invocation("run", [], settings))
        while code := exit_code(settings | {"out": str(killed)}, graves):
            assert code == -signal.SIGKILL
        assert outcome(killed) == outcome(calm)
        assert all((graves / f"{stage.name}-end").exists() for stage in killed.glob("stages/[!.]*"))
