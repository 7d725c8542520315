"""Mixed precision, on the devices where it is faster."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


def mixed_precision(device: torch.device, enabled: bool = True) -> torch.autocast:
    """A context in which matrix products run in bfloat16, if `device` has instructions for that."""
    return torch.autocast(device.type, torch.bfloat16, enabled=enabled and _has_fast_bfloat16(device))


def _has_fast_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    if not hasattr(torch.cpu, "get_capabilities"):  # Older versions of torch do not tell.
        return False
    capabilities = torch.cpu.get_capabilities()
    return bool(capabilities.get("amx_bf16") or capabilities.get("avx512_bf16"))


@contextmanager
def without_denormals() -> Iterator[None]:
    """A context in which denormal numbers are flushed to zero.

    Adam's moments for rare parameters decay into denormal numbers, which slow a CPU down.
    """
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


@contextmanager
def tensor_float(enabled: bool) -> Iterator[None]:
    """A context that sets whether cuDNN may round float32 factors to TF32, as it does by default."""
    before, torch.backends.cudnn.allow_tf32 = torch.backends.cudnn.allow_tf32, enabled
    try:
        yield
    finally:
        torch.backends.cudnn.allow_tf32 = before


@contextmanager
def rounded_factors(enabled: bool) -> Iterator[None]:
    """A context that lets float32 products round their factors to bfloat16 or TF32, if `enabled`.

    The results stay float32.
    """
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("medium" if enabled else before)
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(before)
