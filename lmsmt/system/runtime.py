"""The options that every command has: where it runs, and what it may import."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import torch

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.curves import set_board
from lmsmt.base.io.scratch import DEFAULT_MEMORY, Megabytes, set_memory
from lmsmt.base.parallel import team
from lmsmt.base.parallel.cores import default_threads
from lmsmt.base.parallel.gpus import set_default_device, take_own_gpu
from lmsmt.base.provenance.plugins import import_plugins
from lmsmt.training.pretrained.hub import allow_downloads

_LEAST_MEMORY = 200


@dataclass(frozen=True, kw_only=True)
class RuntimeConfig:
    """Changing the device, the threads or the memory builds no cached stage again."""

    device: str = "auto"
    """auto, cpu, cuda, or one GPU as in cuda:1."""
    threads: int | None = None
    """CPU threads. Unset, one for each core that the process may use."""
    memory: Megabytes = DEFAULT_MEMORY
    """What counting and sorting may take, in MB or as 4GB, before they spill to disk."""
    encoding: str | None = None
    """The encoding of text files that are not Unicode, as in latin-1, shift_jis or gbk."""
    plugins: list[str] = field(default_factory=list)
    """Python files or modules that register features, metrics, tuners, aligners or extractors of your own."""
    download: bool = False
    """Fetch the pretrained models that a stored system names, if this machine lacks them."""
    tensorboard: Path | None = None
    """A directory into which the curves of training and tuning are written, for TensorBoard."""
    quiet: bool = False
    """Show no progress; warnings and errors remain."""

    def __post_init__(self) -> None:
        require_at_least(1, threads=self.threads)
        require(
            self.memory >= _LEAST_MEMORY, f"memory must be at least {_LEAST_MEMORY}MB, not {self.memory}MB."
        )

    def apply(self) -> None:
        """Set up every process of the team as these options say."""
        gpus = team.together(
            partial(_set_up, self.device, self.threads, self.memory, self.plugins, self.download)
        )
        taken = set(gpus) - {None}
        require(
            not taken or len(taken) == len(gpus),
            f"There are {len(gpus)} processes, and {len(taken)} GPUs for them. Start one for each GPU, "
            "or use device=cpu.",
        )
        team.connect(on_gpus=bool(taken))
        set_board(self.tensorboard)
        self.check_choices()

    def check_choices(self) -> None:
        """Check the options that may name a plugin's class. Call it once the plugins are imported."""


def _set_up(device: str, threads: int | None, memory: int, plugins: list[str], download: bool) -> str | None:
    """Returns the name of this process' GPU, if it is one of a team and takes one."""
    gpu = None
    if team.size() > 1 and device != "cpu":
        require(
            not device.startswith("cuda:"),
            f"Each of several processes takes a GPU of its own. Use device=cuda, not {device}.",
        )
        gpu = take_own_gpu() if torch.cuda.is_available() else None
    set_default_device(device)
    torch.set_num_threads(threads or default_threads())
    set_memory(memory)
    allow_downloads(download)
    import_plugins(plugins)
    return gpu
