"""An optimiser with an L2 and an L1 penalty, and with a step size for each part of a module."""

from collections import defaultdict
from typing import Any

import torch
from torch import nn

from lmsmt.base.errors import LmsmtError
from lmsmt.training.config import OPTIMIZERS, TrainingConfig

# These ask any listed GPU whether it records a graph, even for work on the CPU, and fail if that GPU is
# unusable. Fused Adam has no need of them. The name depends on the version of torch.
_GRAPH_CHECKS = "_accelerator_graph_capture_health_check", "_cuda_graph_capture_health_check"


class Optimizer:
    """The updates of a module that learns from `size` examples. With Adam, none waits for the device."""

    def __init__(self, module: nn.Module, config: TrainingConfig, size: int) -> None:
        options: dict[str, Any] = {"fused": True} if config.is_adam else {}
        options |= config.optimizer_options | ({"weight_decay": config.l2 / size} if config.l2 else {})
        name = "adam" if config.l2 and config.is_adam else config.optimizer  # AdamW's decay is no prior.
        try:
            self.inner = OPTIMIZERS[name](_groups(module), **options)
        except (TypeError, ValueError, IndexError) as error:
            raise LmsmtError(
                f"Mend training.optimizer_options, which {config.optimizer} refuses: {error}"
            ) from None
        for check in _GRAPH_CHECKS:
            setattr(self.inner, check, lambda: None)
        self._parameters, self._clip, self._l1 = list(module.parameters()), config.clip, config.l1 / size

    def set_rate(self, rate: float) -> None:
        """Give each parameter its share of the step size `rate`."""
        for group in self.inner.param_groups:
            if isinstance(group["lr"], torch.Tensor):
                group["lr"].fill_(group["share"] * rate)
            else:
                group["lr"] = group["share"] * rate

    def keep_rates_on(self, device: torch.device) -> None:
        """Hold the step sizes in tensors, where a CUDA graph reads them anew in each replay."""
        for group in self.inner.param_groups:
            if not isinstance(group["lr"], torch.Tensor):
                group["lr"] = torch.zeros((), device=device)

    def update(self) -> None:
        """Follow the gradients. Weight decay is the L2 penalty, and the L1 penalty has its own step."""
        if self._clip:
            nn.utils.clip_grad_norm_(self._parameters, self._clip, foreach=True)
        self.inner.step()
        if self._l1:
            self._shrink()

    @torch.no_grad()
    def _shrink(self) -> None:
        """The proximal step of the L1 penalty, with the step size that Adam has just given each parameter."""
        groups = {parameter: group for group in self.inner.param_groups for parameter in group["params"]}
        for parameter, state in self.inner.state.items():
            group = groups[parameter]
            scale = (
                (state["exp_avg_sq"] / (1 - group["betas"][1] ** state["step"])).sqrt_().add_(group["eps"])
            )
            limit = scale.reciprocal_().mul_(group["lr"] * self._l1)
            parameter -= parameter.clamp(-limit, limit)


def _groups(module: nn.Module) -> list[dict[str, Any]]:
    """The optimiser's parameter groups, each with its `share` of the learning rate.

    A part with the attribute `step_share`, such as a pretrained one, takes that share, and the others take 1.
    """
    shares = {
        each: part.step_share
        for part in module.modules()
        if hasattr(part, "step_share")
        for each in part.parameters()
    }
    groups = defaultdict(list)
    for parameter in module.parameters():
        groups[shares.get(parameter, 1.0)].append(parameter)
    return [{"params": parameters, "share": share} for share, parameters in groups.items()]
