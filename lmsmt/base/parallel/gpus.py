"""Which GPU a process may use, whether it works, and how much it has room for."""

import os
import socket
from pathlib import Path

import torch

from lmsmt.base.errors import LmsmtError, require, require_choice
from lmsmt.base.progress import log

CPU_BATCH_BYTES = 400 * 2**20
"""About the most that one batch takes on a CPU, where larger ones are no faster."""

_DRIVER = Path("/dev/nvidiactl")
_SHARE_FOR_BATCH = 0.5  # Of a GPU's free memory.

_default = "auto"


def set_default_device(name: str) -> None:
    """Say, for the whole process, where the work goes that is handed no device, such as a learnt metric's."""
    global _default
    choose_device(name)
    _default = name


def default_device() -> torch.device:
    """The device of the running command, or outside one, that of `device=auto`."""
    return choose_device(_default)


def choose_device(name: str) -> torch.device:
    """The device that the option `device=` names. `cpu` never touches a GPU."""
    if name == "cpu":
        return torch.device("cpu")
    if name == "auto" and not torch.cuda.is_available():
        if _DRIVER.exists():
            log.warning(
                "This machine has a GPU driver, but torch sees no GPU, so the CPU does the work. "
                "Check CUDA_VISIBLE_DEVICES and the build of torch, or say device=cpu."
            )
        return torch.device("cpu")
    gpus = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    require(
        bool(gpus) or not name.startswith("cuda"),
        f"device={name} needs a GPU, and torch finds none. Use device=cpu or auto.",
    )
    require_choice("device", name, ["auto", "cpu", "cuda", *gpus])
    device = torch.device("cuda" if name == "auto" else name)
    try:
        torch.ones(1, device=device).add_(1).item()
    except (RuntimeError, AssertionError) as error:  # A build of torch without CUDA asserts.
        raise _unusable(error) from None
    return device


def free_bytes(device: torch.device) -> int:
    """What a GPU has room for, with all that torch has reserved for this process and does not use."""
    unused = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + unused


def batch_scale(device: torch.device) -> int:
    """How many times a CPU's batch the `device` has room for.

    It is a power of two, and so seldom changes with the memory that other processes take.
    """
    if device.type != "cuda":
        return 1
    return 1 << max(int(_SHARE_FOR_BATCH * free_bytes(device) / CPU_BATCH_BYTES).bit_length() - 1, 0)


def take_own_gpu() -> str:
    """Make the GPU of this process' local rank the current one, and name it uniquely across machines."""
    index = int(os.environ.get("LOCAL_RANK", 0)) % max(torch.cuda.device_count(), 1)
    try:
        torch.cuda.set_device(index)
        return f"{socket.gethostname()} {torch.cuda.get_device_properties(index).uuid}"
    except (RuntimeError, AssertionError) as error:
        raise _unusable(error) from None


def visible_gpus() -> list[str]:
    """What `CUDA_VISIBLE_DEVICES` calls each GPU that this process sees."""
    count, listed = torch.cuda.device_count(), os.environ.get("CUDA_VISIBLE_DEVICES")
    return listed.split(",")[:count] if listed else list(map(str, range(count)))


def _unusable(error: Exception) -> LmsmtError:
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    return LmsmtError(f"The GPU is listed, but cannot be used: {cause}. Mend that, or use device=cpu.")
