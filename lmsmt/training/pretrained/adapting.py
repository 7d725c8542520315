"""Choosing the parameters of a pretrained network that fine-tuning changes."""

import warnings
from importlib.util import find_spec
from typing import Any

import torch
from torch import nn

from lmsmt.base.errors import require

METHODS = "whole", "lora"

_LORA_STEP = 4.0  # Its few parameters start from 0, and so take larger steps.


def require_method(method: str | None) -> None:
    """Refuse LoRA if the library peft, of the extra `pretrained`, is not installed."""
    require(
        method != "lora" or find_spec("peft") is not None,
        "LoRA needs the library peft: pip install 'lmsmt[pretrained]'.",
    )


def adapt(model: Any, method: str | None, rank: int) -> None:
    """Unfreeze all of `model.network`, or give it adapters of low `rank` (Hu et al. 2022), or neither.

    From then on the `state_dict` of `model` holds only what can change, and each tied parameter once.
    """
    with torch.inference_mode(False), torch.device("cpu"):
        if method == "lora":
            from peft import LoraConfig, inject_adapter_in_model

            config = LoraConfig(r=rank, lora_alpha=rank, target_modules="all-linear")
            with warnings.catch_warnings():  # It tells of adapting to the transposed matrices of GPT-2.
                warnings.filterwarnings("ignore", "fan_in_fan_out")
                inject_adapter_in_model(config, model.network)
            model.step_share = _LORA_STEP
        else:
            model.requires_grad_(method == "whole")
    tuned = {name for name, each in model.named_parameters() if each.requires_grad}
    others = model.state_dict().keys() - tuned

    def leave_out(module: nn.Module, state: dict[str, Any], prefix: str, _: Any) -> None:
        for name in others:
            del state[prefix + name]

    def excuse(module: nn.Module, keys: Any) -> None:
        keys.missing_keys[:] = [key for key in keys.missing_keys if key[key.find("network.") :] not in others]

    model.register_state_dict_post_hook(leave_out)
    model.register_load_state_dict_post_hook(excuse)
