"""Sweeps, shards, and teams of two processes that talk over gloo."""

import json
import os
import re
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
import torch
from hydra import compose

from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.storage import load_tensors
from lmsmt.cli.compose import composing
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.shards import Shards
from tests.helpers import QUICK, lines_of, stored_tensors, write

BRIEF = ["data=toy", "recipe=flat", *QUICK, "tuning.rounds=1", "tuning.nbest=5", "search.beam=3"]

# A feature of the user's, in shards too small for real use. FAIL names the rank and the batch of a crash.
PLUGIN = """
import os
import torch
from lmsmt.features.reordering.neural import NeuralReordering
from lmsmt.features import register
from lmsmt.tables.phrases import Extractor, extract
from lmsmt.training import batches

extract._WORDS_PER_CHUNK, Extractor.words_per_shard, batches._BATCHES_IN_STRETCH = 1000, 2000, 2

@register("mortal")
class Mortal(NeuralReordering):
    batches = 0

    def loss(self, examples):
        self.batches += 1
        if os.environ.get("FAIL") == f"{os.environ.get('RANK')} {self.batches}":
            os._exit(9)
        return super().loss(examples)
"""

# Its hook is registered first, and so runs last.
OUTLIVING = """
import atexit, os, weakref
import torch
from lmsmt.base.parallel import team
from lmsmt.training.replicas import Replica

groups = []
atexit.register(lambda: os._exit(0 if len(groups) == 2 and not any(each() for each in groups) else 7))

def step():
    import __main__
    __main__.groups += [weakref.ref(team._messages), weakref.ref(team.tensor_group())]
    module = torch.nn.Linear(1, 1)
    replica = Replica(module, module, team.rank(), team.size())
    replica.losses(torch.ones(2, 1), torch.arange(2)).sum().backward()

team.lead(lambda: (team.connect(on_gpus=False), team.together(step)))
"""

SCORE = r'"score": ([^,]+)'


def torchrun(*arguments, program=("-m", "lmsmt"), **environment):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    team = ["--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}", *program]
    loopback = {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    return subprocess.run(
        [sys.executable, "-m", "torch.distributed.run", *team, *map(str, arguments), "device=cpu"],
        env=os.environ | loopback | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )


@pytest.mark.slow
def test_a_team_resumes_after_losing_a_member_and_gives_what_one_process_gives(tmp_path):
    # 1,485 examples leave a last batch of one, which only the first process has a share of.
    settings = "{hidden:16,dropout:0,training:{epochs:2,batch_size:212,mixed_precision:false}}"
    options = [*BRIEF, f"plugins=[{write(tmp_path / 'mortal.py', PLUGIN)}]", f"features.mortal={settings}"]
    team, alone = tmp_path / "team", tmp_path / "alone"
    crashed = torchrun("run", *options, f"out={team}", FAIL="1 6")
    assert crashed.returncode and "DDP on 2 processes" in crashed.stderr
    assert re.search(r"made (\d+) of \1 shards", crashed.stderr)
    resumed = torchrun("run", *options, f"out={team}")
    assert resumed.returncode == 0, resumed.stderr
    assert re.search(r"Resuming after 0 epochs and [1-9]\d* examples", resumed.stderr)
    assert resumed.stdout.count("test BLEU") == 1

    subprocess.run(
        [sys.executable, "-m", "lmsmt", "run", *options, f"out={alone}"], check=True, capture_output=True
    )
    ours, theirs = (
        load_tensors(next(each.glob("stages/feature-mortal-*/parameters.safetensors")))
        for each in (team, alone)
    )
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=0)
    assert stored_tensors(team, "phrases") == stored_tensors(alone, "phrases")
    assert lines_of(team / "test.out") == lines_of(alone / "test.out")


@pytest.mark.slow
def test_shards_and_teams_translate_as_one_process_does(toy_system, toy, tmp_path, lmsmt, refused):
    source = write(tmp_path / "input", "", *lines_of(toy / "test.xx")[:10], "zebra")
    kinds = ["output", "nbest_output", "tree_output", "alignment_output", "forest_output"]
    command = "translate", f"system={toy_system}", f"input={source}", "nbest=5", "device=cpu"

    def outputs(name):
        return [f"{kind}={tmp_path / kind}.{name}" for kind in kinds]

    lmsmt(*command, *outputs("whole"))
    lmsmt(*command, "-m", "shard=range(5)", "shards=5", *outputs("${shard}"), f"hydra.sweep.dir={tmp_path}")
    assert torchrun(*command, *outputs("team")).returncode == 0
    for kind in kinds:
        joined = [line for shard in range(5) for line in lines_of(tmp_path / f"{kind}.{shard}")]
        versions = joined, lines_of(tmp_path / f"{kind}.team"), lines_of(tmp_path / f"{kind}.whole")
        # The last digit of an edge's score may depend on the batch.
        texts, scores = zip(
            *([re.sub(SCORE, "", text), re.findall(SCORE, text)] for text in map("\n".join, versions)),
            strict=True,
        )
        assert len(set(texts)) == 1, kind
        assert all(
            [*map(float, each)] == pytest.approx([*map(float, scores[0])], abs=1e-4) for each in scores
        )
    forced = *command[:3], f"reference={tmp_path / 'output.whole'}", "shards=3"
    assert lmsmt(*forced, "shard=2").out.splitlines() == lines_of(tmp_path / "output.whole")[8:]
    assert "shard= from 0" in refused(*forced, "shard=3")
    assert "Two jobs would write" in refused(*command, "-m", "shard=0,1", "shards=2", *outputs("same"))


@pytest.mark.slow
def test_no_process_group_that_carried_tensors_outlives_python(tmp_path):
    ended = torchrun(program=[write(tmp_path / "outliving.py", OUTLIVING)])
    assert ended.returncode == 0, ended.stderr


@pytest.mark.slow
def test_a_team_tells_a_refusal_once(tmp_path):
    refused = torchrun("translate", f"system={tmp_path}")
    assert refused.returncode and refused.stderr.count("lmsmt: error") == 1 and "lmsmt/" not in refused.stderr


def test_a_job_helps_with_the_shards_of_a_stage_that_another_builds(tmp_path):
    makers, has_begun, has_helped = {}, Event(), Event()

    def job(name):
        def make_shard(number, path):
            has_begun.set()
            if name == "first":
                assert has_helped.wait(60)
            makers[number] = name
            write_lines(path, [str(number)])
            if len(makers) == 2:
                has_helped.set()

        def join(directory):
            write_lines(directory / "all", [name, *(path.read_text() for path in shards.paths(directory))])

        shards = Shards(3, make_shard)
        return (Stages(tmp_path / name, tmp_path / "cache").ensure("s", [], join, shards) / "all").read_text()

    with ThreadPoolExecutor() as pool:
        first = pool.submit(job, "first")
        assert has_begun.wait(60)
        assert job("second").split() == first.result().split() == ["first", "0", "1", "2"]
    assert makers == {0: "first", 1: "second", 2: "second"}


@pytest.mark.slow
def test_a_sweep_of_simultaneous_jobs_builds_each_stage_once(tmp_path, lmsmt):
    sweep = "features=class_lm,backward_lm", "seed=1,2", "hydra/launcher=submitit_local"
    table = lmsmt("run", "-m", *BRIEF, f"out={tmp_path}", *sweep).out
    logs = "".join(path.read_text() for path in tmp_path.glob(".submitit/*/*.err"))
    shared = [
        "corpus",
        "feature-lm",
        "feature-class_lm",
        "feature-backward_lm",
        "alignment",
        "phrases",
        "dev",
    ]
    stages = re.findall(r"(\S+): building", logs)
    assert [stages.count(name) for name in [*shared, "tuning"]] == [1] * len(shared) + [4]
    rows = ["features=class_lm", "features=backward_lm"]  # Each is the mean of its seeds.
    assert re.findall(r"(?m)^\| (features=\S+)", table) == rows
    results = json.loads((tmp_path / f"{rows[-1]},seed=2" / "results.json").read_text())
    assert results["config"]["seed"] == 2 and {"class_lm", "backward_lm"} & {*results["weights"]} == {
        "backward_lm"
    }
    gathered = lmsmt("report", f"runs={tmp_path}", f"output={tmp_path / 'again.html'}").out
    assert re.findall(r"(?m)^\| (features=\S+)", gathered) == sorted(rows)


def test_a_failed_job_leaves_the_others_and_their_table(toy_system, tmp_path, refused):
    models = f"features.lm.arpa={tmp_path / 'absent'},null", f"cache={toy_system / 'stages'}"
    assert "1 of 2 jobs failed" in refused("-m", "run", "data=toy", *QUICK, f"out={tmp_path}", *models)
    assert len(lines_of(tmp_path / "report.scores.md")) == 3
    assert lines_of(tmp_path / "features.lm.arpa=null" / "test.out") == lines_of(toy_system / "test.out")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["-m", "search.beam=5,0"], "beam must be at least 1"),
        (["-m", "features=class_lm,clas_lm"], "Did you mean class_lm"),
        (["-m", "seed=range(100000)"], "over 10000 jobs"),
        (["-m", "seed=interval(1,2)"], "as A,B,C"),
        (["-m", "seed=1,[range(2)]"], "as A,B,C|Hydra cannot"),
        (["-m", "seed=1,2", "out=${seed}"], "one out="),
        (["-m", "hydra/launcher=slurm"], "Hydra cannot read"),
        (["-m", "recipe=cluster"], "no Slurm"),
        (["hydra/launcher=submitit_local"], "Add -m"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_job(tmp_path, refused, monkeypatch, options, complaint):
    monkeypatch.setenv("PATH", "")
    assert re.search(complaint, refused("run", "data=toy", f"out={tmp_path}", *options))
    assert not (tmp_path / "stages").exists()


def test_the_cluster_recipe_asks_slurm_for_a_gpu_for_each_task():
    with composing("run", ["recipe=cluster", "hydra.launcher.tasks_per_node=4"]) as (name, overrides):
        config = compose(name, overrides, return_hydra_config=True)
    launcher = config.hydra.launcher
    assert launcher._target_.endswith("SlurmLauncher") and launcher.gpus_per_node == 4
