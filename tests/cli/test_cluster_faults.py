"""What goes wrong on real clusters, as far as it can be shown without one."""

import errno
import os
import signal
import subprocess
import sys
import threading
import warnings
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

from lmsmt import LmsmtError
from lmsmt.base.io.spilling import sorting
from lmsmt.base.parallel import cores, gpus, team
from lmsmt.base.provenance.invocation import Invocation
from lmsmt.base.settings import build
from lmsmt.base.tensors.jit import cached
from lmsmt.cli import launching
from lmsmt.cli.commands.run.options import RunConfig, plan_features
from lmsmt.cli.compose import compose_settings
from lmsmt.experiment.stages.cache import exclusive
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tables.align.hmm import aligner, batches, checkpoint
from lmsmt.tables.align.job import Job as AlignmentJob
from lmsmt.tools.grading.sheets import write_sheet
from tests.gpu.stand_in import stand_in_gpu
from tests.helpers import CPU, QUICK, aligned, random_pairs


@pytest.mark.parametrize(
    ("number", "advice"), [(errno.ENOSYS, "no flock.*delete .*lock"), (errno.ENOLCK, "cannot lock")]
)
def test_a_file_system_without_locks_is_named(number, advice, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)
    with (
        pytest.raises(LmsmtError, match=advice),
        warnings.catch_warnings(action="ignore"),
        exclusive(tmp_path),
        exclusive(tmp_path),
    ):
        pass


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(
        "numba.core.caching._CacheLocator.ensure_cache_path", lambda _: Path("/").write_text("")
    )
    assert cached()(lambda number: number + 1)(2) == 3


def test_a_workbook_on_a_full_disk_is_one_error(tmp_path, monkeypatch):
    monkeypatch.setattr("lmsmt.tools.grading.sheets.replacing", lambda _: nullcontext(Path("/dev/full")))
    with pytest.raises(OSError, match="No space left"):
        write_sheet(tmp_path / "sheet.xlsx", [["id", "source", "translation", "grade"]] * 2, ["A"])


def test_a_missing_extra_is_refused_before_any_stage(tmp_path, monkeypatch, refused):
    monkeypatch.setattr("lmsmt.training.pretrained.hub.find_spec", lambda _: None)
    assert "lmsmt[pretrained]" in refused("run", "data=toy", "aligner=pretrained", f"out={tmp_path}")
    assert not list(tmp_path.iterdir())


def test_a_preemption_during_a_query_ends_the_job_as_the_launcher_wants():
    previous = signal.signal(signal.SIGUSR2, lambda *_: sys.exit(-1))  # As submitit does after requeueing.
    try:
        with pytest.raises(SystemExit), sorting._database() as database:
            threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGUSR2)).start()
            sorting._query(database, "SELECT max(hash(range)) FROM range(400000000)")
    finally:
        signal.signal(signal.SIGUSR2, previous)


@pytest.fixture
def broken_gpu(monkeypatch):
    """It is listed, and each use of it fails."""

    def fail(*_, **__):
        raise RuntimeError("CUDA error: CUDA-capable device(s) is/are busy or unavailable\nMore lines.")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda *_, **__: torch.device("cuda"))
    for module, name in [(torch.cuda, "_lazy_init"), (torch.accelerator, "current_stream")]:
        monkeypatch.setattr(module, name, fail)
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", fail)


def test_an_unusable_gpu_is_named_and_does_not_stop_the_cpu(broken_gpu, tmp_path, lmsmt, refused):
    command = "run", "data=toy", f"out={tmp_path}", *QUICK, "tuning.rounds=1", "tuner=expected_bleu"
    command = [each for each in command if each not in ("tuner=mira", "tuner.epochs=10")]
    assert "cannot be used" in refused(*command) and "device=cpu" in refused(*command, "device=cuda")
    assert "test BLEU" in lmsmt(*command, "device=cpu").out


def test_auto_says_when_it_takes_the_cpu_beside_a_hidden_gpu(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(gpus, "_DRIVER", tmp_path / "absent")
    assert gpus.choose_device("auto") == CPU and not caplog.text
    monkeypatch.setattr(gpus, "_DRIVER", tmp_path)
    assert gpus.choose_device("auto") == CPU and "CUDA_VISIBLE_DEVICES" in caplog.text


@pytest.mark.parametrize(("count", "is_refused"), [(2, True), (3, False)])
def test_more_processes_than_gpus_are_refused_at_once(monkeypatch, count, is_refused):
    def together(work):
        return [monkeypatch.setenv("LOCAL_RANK", str(rank)) or work() for rank in range(3)]

    groups = []
    monkeypatch.setattr(team, "size", lambda: 3)
    monkeypatch.setattr(team, "together", together)
    monkeypatch.setattr(team, "_group", None)
    monkeypatch.setattr(team.distributed, "new_group", lambda **options: groups.append(options))
    monkeypatch.setattr(torch.cuda, "set_device", lambda index: None)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda index: SimpleNamespace(uuid=index))
    with stand_in_gpu(count):
        if is_refused:
            with pytest.raises(LmsmtError, match="3 processes, and 2 GPUs"):
                RuntimeConfig(threads=1).apply()
        else:
            RuntimeConfig(threads=1).apply()
            assert groups[0]["backend"] == "nccl" and groups[0]["timeout"].total_seconds() <= 600


@pytest.fixture
def launched(monkeypatch, tmp_path):
    """The environment that each of three jobs would run in, under a launcher that starts nothing."""

    def launch(*options):
        def multirun(self, name, run, overrides, logging):
            seen.append([os.environ.get("SLURM_KILL_BAD_EXIT")])
            os.environ["CUDA_VISIBLE_DEVICES"] = ""  # As submitit's local executor leaves it.
            return [[SimpleNamespace(return_value=run(SimpleNamespace(job=job))) for job in range(3)]]

        seen = []
        monkeypatch.setattr(os, "environ", {"CUDA_VISIBLE_DEVICES": "4,6"})
        monkeypatch.setattr("hydra._internal.hydra.Hydra.multirun", multirun)
        monkeypatch.setattr(
            launching, "execute", lambda *_: seen[0].append(os.environ["CUDA_VISIBLE_DEVICES"])
        )
        monkeypatch.setattr(launching.shutil, "which", lambda name: name)
        with stand_in_gpu(2):
            launching.launch(
                [launching.Job(name, Invocation("run", [], {})) for name in "abc"], options, tmp_path
            )
        return seen[0]

    return launch


def test_local_jobs_are_dealt_the_gpus_and_slurm_ends_all_tasks_with_one(launched):
    assert launched("hydra/launcher=submitit_local") == [None, "4", "6", "4"]
    assert launched("hydra/launcher=submitit_local", "hydra.launcher.tasks_per_node=2")[1] == "4,6"
    assert launched("hydra/launcher=slurm_gpu")[0] == "1"


def test_the_cluster_recipe_trains_the_models_of_full_on_a_gpu():
    cluster, full = (
        build(RunConfig, compose_settings("run", [f"recipe={name}", "data=toy", "out=anywhere"]))
        for name in ("cluster", "full")
    )
    assert plan_features(cluster) == plan_features(full) and cluster.device == "cuda"


@pytest.mark.parametrize("stop", [2, 5])
def test_an_interrupted_alignment_resumes_and_workers_change_nothing(tmp_path, monkeypatch, stop):
    def train_once(*arguments, real=aligner._train_once):
        rounds.append(1)
        if len(rounds) == stop:
            raise KeyboardInterrupt
        real(*arguments)

    def trained():
        forward, _, _ = aligner.train_models(job, aligner.AlignerConfig(3, 3))
        return forward.parameters()

    monkeypatch.setattr(batches, "_CELLS_PER_BATCH", 200)
    job, rounds = AlignmentJob(*aligned(random_pairs(0, 200)), CPU, tmp_path), []
    expected = trained()
    torch.set_num_threads(2)
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN", 0)
    monkeypatch.setattr(aligner, "_train_once", train_once)
    with pytest.raises(KeyboardInterrupt):
        trained()
    torch.testing.assert_close(trained(), expected, atol=0, rtol=0)
    assert len(rounds) == 7


def test_the_default_threads_keep_to_what_the_job_was_given(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 64)
    monkeypatch.setattr(cores, "cpu_count", lambda: 6)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    assert cores.default_threads() == 6
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert cores.default_threads() == 4


@pytest.mark.parametrize(("given", "spins"), [({}, True), ({"OMP_WAIT_POLICY": "ACTIVE"}, False)])
def test_threads_spin_briefly_unless_the_user_has_chosen(given, spins):
    plain = {
        name: each for name, each in os.environ.items() if name not in ("GOMP_SPINCOUNT", "OMP_WAIT_POLICY")
    }
    program = "import lmsmt, os, sys; print('GOMP_SPINCOUNT' in os.environ, 'torch' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", program], env=plain | given, text=True)
    assert printed.split() == [str(spins), "False"]
