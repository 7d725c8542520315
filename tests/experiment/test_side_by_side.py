"""Features that train side by side give the system that one stage at a time gives."""

import json
import os
import re
import subprocess
import sys
import time

import pytest
import torch
from filelock import FileLock

from lmsmt.base.parallel import cores
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.side_by_side import SideBySide
from lmsmt.system.runtime import RuntimeConfig
from tests.gpu.stand_in import stand_in_gpu
from tests.recipes import write_corpus

NETWORKS = "neural_reordering", "recurrent_lm"
MOODY = """
import os, signal
from lmsmt.features import register
from lmsmt.features.language.recurrent import RecurrentLanguageModel

@register("moody")
class Moody(RecurrentLanguageModel):
    def fit(self, data):
        if os.getpid() != int(os.environ["RUN_PROCESS"]):
            os.kill(os.getpid(), signal.SIGKILL)
        super().fit(data)
"""


@pytest.fixture
def run(toy, tmp_path):
    corpus = write_corpus(toy, tmp_path)

    def arguments(name, at_once, epochs=2, networks=NETWORKS):
        data = f"data.train={corpus}/train data.dev={corpus}/dev data.source=xx data.target=en"
        small = [
            f"features.{each}={{hidden:8,training:{{epochs:{epochs},patience:999}}}}" for each in networks
        ]
        options = f"recipe=flat device=cpu tuning.rounds=1 search.rescore=3 threads={at_once}"
        return [
            "run",
            *data.split(),
            *small,
            *options.split(),
            f"parallel_stages={at_once}",
            f"out={tmp_path / name}",
        ]

    return arguments


def contents(system):
    files = sorted(system.glob("stages/feature-*/*.safetensors"))
    stored = {str(path.relative_to(system)): path.read_bytes() for path in files}
    return (
        stored,
        (system / "system.json").read_text(),
        json.loads((system / "results.json").read_text())["curves"],
    )


@pytest.mark.slow
def test_the_system_and_the_log_are_those_of_one_stage_at_a_time(run, tmp_path, lmsmt):
    alone, together = lmsmt(*run("alone", 1)).err, lmsmt(*run("together", 2)).err
    assert contents(tmp_path / "alone") == contents(tmp_path / "together")
    assert "side by side" in together and "cached" not in together
    for name in NETWORKS:
        assert len(re.findall(f"^feature-{name}: Epoch", together, re.MULTILINE)) == 2
    assert sorted(re.findall("Epoch.*", alone)) == sorted(re.findall("Epoch.*", together))
    assert "side by side" not in lmsmt(*run("together", 2)).err


@pytest.mark.slow
def test_a_killed_run_takes_its_processes_along_and_resumes(run, tmp_path, lmsmt):
    lmsmt(*run("calm", 1, epochs=150))
    killed = tmp_path / "killed"
    process = subprocess.Popen([sys.executable, "-m", "lmsmt", *run("killed", 2, epochs=150), "quiet=true"])
    while not list(killed.glob("stages/*.partial/checkpoint.safetensors")):
        assert process.poll() is None
        time.sleep(0.01)
    process.kill()
    process.wait()
    for lock in killed.glob("stages/.*.lock"):
        FileLock(lock).acquire(timeout=30)
    assert list(killed.glob("stages/*.partial/checkpoint.safetensors"))
    assert re.search(r"feature-\w+: Resuming", lmsmt(*run("killed", 2, epochs=150)).err)
    assert contents(killed) == contents(tmp_path / "calm") and not list(killed.glob("stages/.*.json"))


@pytest.mark.slow
def test_a_stage_whose_process_dies_is_built_alone(run, tmp_path, lmsmt, monkeypatch):
    (tmp_path / "moody.py").write_text(MOODY)
    monkeypatch.setenv("RUN_PROCESS", str(os.getpid()))
    told = lmsmt(*run("system", 2, networks=["moody"]), f"plugins=[{tmp_path / 'moody.py'}]").err
    assert (
        "feature-moody: its process has failed, and it will be built alone: it ended with the status -9"
        in told
    )
    assert list(tmp_path.glob("system/stages/feature-moody-*/parameters.safetensors"))


@pytest.mark.parametrize(
    ("device", "gpu_gigabytes", "host_gigabytes", "expected"),
    [
        ("cuda", 80, 64, ["cuda:0", "cuda:1", "cuda:0", "cuda:1", "cuda:0"]),
        ("cuda:1", 9, 64, ["cuda:1", "cuda:1"]),
        ("cuda", 3, 64, []),
        ("cpu", 80, 12, ["cpu"] * 3),
    ],
)
def test_the_processes_fit_into_the_machine(
    device, gpu_gigabytes, host_gigabytes, expected, tmp_path, monkeypatch
):
    monkeypatch.setattr("lmsmt.experiment.stages.side_by_side.machine_bytes", lambda: host_gigabytes * 2**30)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 5)
    with stand_in_gpu(2, gpu_gigabytes):
        assert (
            SideBySide(Stages(tmp_path), tmp_path, [], RuntimeConfig(device=device), None)._devices
            == expected
        )


@pytest.mark.parametrize(
    ("line", "limit"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_memory_of_the_machine_obeys_its_control_group(line, limit, tmp_path, monkeypatch):
    (tmp_path / "own").write_text(f"{line}\n")
    (tmp_path / limit).parent.mkdir(parents=True)
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    (tmp_path / limit).write_text("max\n")
    assert cores.machine_bytes() > 2**20
    (tmp_path / limit).write_text("4096\n")
    assert cores.machine_bytes() == 4096
