"""How many cores this process may use."""

import os

import torch
from joblib import cpu_count


def default_threads() -> int:
    """The number of threads that torch would take, within what affinity, a container or Slurm allows."""
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    limits = [torch.get_num_threads(), cpu_count(), *([int(granted)] if granted.isdigit() else [])]
    return max(1, min(limits))
