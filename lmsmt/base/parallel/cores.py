"""How many cores and how much memory this process may use."""

import os
from pathlib import Path

import torch
from joblib import cpu_count

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def default_threads() -> int:
    """The number of threads that torch would take, within what affinity, a container or Slurm allows."""
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    limits = [torch.get_num_threads(), cpu_count(), *([int(granted)] if granted.isdigit() else [])]
    return max(1, min(limits))


def machine_bytes() -> int:
    """The memory of the machine, within what a container or Slurm allows."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for line in _text_of(_OWN_GROUPS).splitlines():
        _, controller, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controller else "memory.max"  # In versions 1 and 2 of cgroups.
        own = Path(group.lstrip("/"))
        texts = (_text_of(_GROUPS / controller / each / name).strip() for each in (own, *own.parents))
        limits += [int(text) for text in texts if text.isdigit()]
    return min(limits)


def _text_of(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
