"""A stand-in GPU, under which whole commands run with `device=cuda`.

All data stays on the CPU. A tensor is "on the GPU" if its storage carries a mark, which views and parameters
then share. Such a tensor reports the device `cuda:0`, and a call that CUDA would refuse raises
`CudaRuleError`. The stand-in also counts kernels, the waits of the host for the device, and the elements
that the host makes or moves.
"""

import os
import sys
import warnings
from collections import Counter
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace

import pytest
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from tests.gpu import rules

GPU = torch.device("cuda", 0)


class CudaRuleError(Exception):
    """Real CUDA would have refused this call."""


def is_on_gpu(tensor):
    return "is_on_gpu" in vars(tensor.untyped_storage())


def put_on_gpu(result):
    for tensor in tensors_in([result]):
        tensor.untyped_storage().is_on_gpu = True
    return result


def tensors_in(items):
    for item in items:
        if isinstance(item, Tensor):
            yield item
        elif isinstance(item, list | tuple) and item and not isinstance(item[0], float | str):
            yield from tensors_in(item[:1000])


def names_gpu(device):
    return isinstance(device, int) or str(device).startswith("cuda")


class StandInGpu(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.counts, self.types, self._process = Counter(), {}, os.getpid()

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        name, keywords = function.__name__, keywords or {}
        if name == "__get__":
            return self._attribute(function, arguments[0])
        if name in rules.WITHOUT_DATA:
            return function(*arguments, **keywords)
        if name == "to" and sys._getframe(1).f_globals["__name__"] in rules.GROUP_BY_TRUE_DEVICE:
            return arguments[0]
        if name in ("to", "cpu", "cuda", "type_as"):
            return self._move(
                name, arguments[0], [*arguments[1:], *keywords.values()], keywords.get("copy", False)
            )
        if keywords.get("device") is not None:
            return self._create(name, function, arguments, keywords)
        tensors = list(tensors_in([*arguments, *keywords.values()]))
        if not any(map(is_on_gpu, tensors)):
            return self._on_host(function(*arguments, **keywords))

        self._check(name, tensors, arguments, keywords)
        self.counts["waits"] += self._waits(name, arguments, keywords)
        if torch.is_autocast_enabled("cuda"):
            arguments = rules.autocast(name, arguments)
        self.types[name] = next(tensors_in(arguments), tensors[0]).dtype
        result = function(*rules.computable(name, arguments), **keywords)
        is_same = name in rules.CASTS and result is arguments[0]
        self.counts["kernels"] += name not in rules.VIEWS and not is_same
        stays = name in rules.FOLLOW_FIRST and not is_on_gpu(tensors[0])
        return result if stays or name == "tolist" else put_on_gpu(result)

    def _on_host(self, result):
        made = [each for each in tensors_in([result]) if each._base is None]
        self.counts["host elements"] += sum(map(Tensor.numel, made))
        return result

    def _attribute(self, getter, tensor):
        name = getattr(getter.__self__, "__name__", "")
        if not is_on_gpu(tensor):
            return getter(tensor)
        answers = {"device": GPU, "is_cuda": True, "is_cpu": False}
        return (
            answers[name]
            if name in answers
            else put_on_gpu(getter(tensor))
            if name == "grad"
            else getter(tensor)
        )

    def _move(self, name, tensor, options, copy):
        was_there, dtype = is_on_gpu(tensor), tensor.dtype
        goes_there = {"cuda": True, "cpu": False}.get(name, was_there)
        for option in options:
            if isinstance(option, Tensor):
                goes_there, dtype = is_on_gpu(option), option.dtype
            elif isinstance(option, torch.dtype):
                dtype = option
            elif isinstance(option, str | torch.device):
                goes_there = names_gpu(option)
        self.counts["waits"] += goes_there != was_there
        self.counts["host elements"] += tensor.numel() * (goes_there != was_there)
        self._refuse(goes_there != was_there and os.getpid() != self._process, "a copy in a forked process")
        result = tensor.to(dtype, copy=copy or goes_there != was_there)
        return put_on_gpu(result) if goes_there else result

    def _create(self, name, function, arguments, keywords):
        if not names_gpu(keywords["device"]):
            return self._on_host(function(*arguments, **keywords))
        self._refuse(keywords.get("generator") is not None, f"{name} with a generator of the CPU")
        self.counts.update(kernels=1, waits=name in ("tensor", "as_tensor"))
        result = function(*arguments, **keywords | {"device": "cpu"})
        return put_on_gpu(result.clone() if name == "as_tensor" else result)

    def _check(self, name, tensors, arguments, keywords):
        self._refuse(os.getpid() != self._process, f"{name} in a forked process")
        self._refuse(name in ("numpy", "__array__"), "NumPy's view of a tensor on the GPU")
        self._refuse(keywords.get("generator") is not None, f"{name} with a generator of the CPU")
        self._refuse(name in rules.PRODUCTS and not tensors[0].is_floating_point(), f"{name} of integers")
        strays = [each for each in tensors if not is_on_gpu(each)]
        if name in ("__getitem__", "__setitem__"):  # An index may come from the CPU.
            indices = list(tensors_in(arguments[1:2]))
            self._refuse(
                not is_on_gpu(tensors[0]) and any(is_on_gpu(each) and each.dim() for each in indices),
                "an index on the GPU into a tensor on the CPU",
            )
            values = [each for each in tensors_in(arguments[2:]) if each.dim() and indices]
            self._refuse(
                any(is_on_gpu(each) != is_on_gpu(tensors[0]) for each in values), "a write across devices"
            )
        elif name not in rules.FOLLOW_FIRST:
            is_mixed = any(each.dim() or name in rules.WITHOUT_SCALARS for each in strays)
            self._refuse(is_mixed, f"{name} of tensors on the CPU and on the GPU")

    def _waits(self, name, arguments, keywords):
        if name in ("__getitem__", "__setitem__"):
            indices = tensors_in(arguments[1:2])
            return any(each.dtype == torch.bool or not each.dim() or not is_on_gpu(each) for each in indices)
        return name in rules.WAITING or (name == "repeat_interleave" and "output_size" not in keywords)

    @staticmethod
    def _refuse(is_breach, what):
        if is_breach:
            raise CudaRuleError(f"CUDA refuses {what}.")


class Repeater:
    """Stands in for the recorder of CUDA graphs. A replay takes the step again."""

    def __init__(self, device):
        pass

    def take_and_record(self, step):
        step()
        return step


@contextmanager
def stand_in_gpu(gpus=1, gigabytes=80, has_bfloat16=True):
    """lmsmt and torch's mixed precision find `gpus` GPUs. The rest of torch must go on finding none."""

    def pretend(name, answer):
        truth = getattr(torch.cuda, name)

        def ask(*arguments, **keywords):
            asker = sys._getframe(1).f_globals["__name__"]
            return (
                answer
                if asker.startswith(("lmsmt.", "torch.amp", "torch.cuda.amp"))
                else truth(*arguments, **keywords)
            )

        patch.setattr(torch.cuda, name, ask)

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*without cuDNN")
        memory = {"mem_get_info": (int(gigabytes * 2**30),) * 2, "memory_reserved": 0, "memory_allocated": 0}
        answers = {"is_available": True, "device_count": gpus, "is_bf16_supported": has_bfloat16, **memory}
        for name, answer in answers.items():
            pretend(name, answer)
        patch.setattr(torch.backends.cudnn, "enabled", False)  # A build of torch for CUDA would call it.
        patch.setattr("lmsmt.training.graphs.replaying.Recorder", Repeater)
        with StandInGpu() as gpu:
            yield gpu


@contextmanager
def any_gpu():
    """The real GPU where there is one, and else the stand-in. It yields a function that measures its work."""
    if not torch.cuda.is_available():
        with stand_in_gpu() as gpu:
            yield lambda: gpu.counts["kernels"]
        return

    def allocations():
        return torch.cuda.memory_stats().get("allocation.all.allocated", 0)

    before = allocations()
    yield lambda: allocations() - before


def on_gpu(decoder):
    """A copy of a decoder on the GPU. Its table is new, and so has no copy on an earlier stand-in."""
    features = {name: deepcopy(each).to(GPU) for name, each in decoder.features.items()}
    return replace(decoder, table=replace(decoder.table), features=features, device=GPU)
