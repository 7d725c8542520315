"""Mixed precision, on the devices where it is faster."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import torch

# Since torch 2.9. Once anyone has set these flags, reading the older ones raises an error.
_HAS_FP32_PRECISION = hasattr(torch.backends, "fp32_precision")


@contextmanager
def mixed_precision(device: torch.device, enabled: bool = True) -> Iterator[None]:
    """A context in which matrix products run in bfloat16, if `device` has instructions for that.

    Attention stays away from cuDNN, which would make a plan for each new shape, at some milliseconds each.
    """
    before = torch.backends.cuda.cudnn_sdp_enabled()
    torch.backends.cuda.enable_cudnn_sdp(False)
    try:
        with torch.autocast(device.type, torch.bfloat16, enabled=enabled and _has_fast_bfloat16(device)):
            yield
    finally:
        torch.backends.cuda.enable_cudnn_sdp(before)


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


def tensor_float(enabled: bool) -> AbstractContextManager[None]:
    """A context that sets whether cuDNN may round float32 factors to TF32, as it does by default."""
    cudnn: Any = torch.backends.cudnn
    if not _HAS_FP32_PRECISION:
        return _setting("allow_tf32", [(cudnn, enabled)])
    precision = "tf32" if enabled else "ieee"
    return _setting("fp32_precision", [(cudnn.conv, precision), (cudnn.rnn, precision)])


@contextmanager
def rounded_factors(enabled: bool) -> Iterator[None]:
    """A context that lets float32 products round their factors to bfloat16 or TF32, if `enabled`.

    The results stay float32.
    """
    backends: Any = torch.backends
    if _HAS_FP32_PRECISION:
        precisions = [(backends.cuda.matmul, "tf32"), (backends.mkldnn.matmul, "bf16")]
        with _setting("fp32_precision", precisions if enabled else []):
            yield
        return
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("medium" if enabled else before)
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(before)


@contextmanager
def _setting(name: str, changes: Sequence[tuple[Any, object]]) -> Iterator[None]:
    """A context in which the flag `name` of each of some backends has a new value."""
    before = [(backend, getattr(backend, name)) for backend, _ in changes]
    try:
        for backend, value in changes:
            setattr(backend, name, value)
        yield
    finally:
        for backend, value in before:
            setattr(backend, name, value)
