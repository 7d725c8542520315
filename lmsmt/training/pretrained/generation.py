"""Translations that a pretrained model writes itself, by beam search or by sampling."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.tensors import Ragged
from lmsmt.training.batches import batches_of_words
from lmsmt.training.pretrained.generative import Generative, Ids

_SUBWORDS_AT_ONCE = {"cpu": 3_000, "cuda": 40_000}


@dataclass(frozen=True, kw_only=True)
class GenerationConfig:
    """How many translations a model writes, and how."""

    size: int = 8
    """How many translations of each sentence."""
    sampling: bool = False
    """Draw them at random, as minimum Bayes risk wants. If not, they are those of a beam search."""
    temperature: float = 1.0
    """With sampling: what the logits are divided by."""
    epsilon: float = 0.02
    """With sampling: no subword is drawn whose probability is below this (Hewitt et al. 2022)."""

    def __post_init__(self) -> None:
        require_at_least(1, size=self.size)
        require(self.temperature > 0, "temperature must be above 0.")
        require(0 <= self.epsilon < 1, "epsilon must be at least 0 and below 1.")
        require(
            self.sampling
            or (self.temperature, self.epsilon) == (GenerationConfig.temperature, GenerationConfig.epsilon),
            "temperature and epsilon belong to sampling. Add sampling=true.",
        )


@torch.inference_mode()
def generate(
    model: Generative, inputs: Sequence[Ids], config: GenerationConfig, device: torch.device
) -> list[list[str]]:
    """`config.size` lines for each of `inputs`. A line has at most ten subwords over twice its input's."""
    model.require_fitting(inputs, [model.end] * len(inputs))
    found: list[list[str]] = [[] for _ in inputs]
    lengths = torch.tensor(list(map(len, inputs)), dtype=torch.int64, device="cpu")
    for batch in batches_of_words(
        lengths, 0 * lengths, max(_SUBWORDS_AT_ONCE[device.type] // config.size, 1)
    ):
        lines = _lines(model, [inputs[row] for row in batch.tolist()], config, device)
        for at, row in enumerate(batch.tolist()):
            found[row] = lines[at * config.size : (at + 1) * config.size]
    return found


def _lines(
    model: Generative, inputs: Sequence[Ids], config: GenerationConfig, device: torch.device
) -> list[str]:
    from transformers import GenerationConfig as Settings

    tokenizer, has_encoder = model.subwords.tokenizer, model.network.config.is_encoder_decoder
    padding = model.end[0] if tokenizer.pad_token_id is None else tokenizer.pad_token_id
    openings = [model.opening(ids) for ids in inputs]
    given = max(map(len, openings))

    # A causal model writes on from its prompt, which is therefore padded on the left.
    text = Ragged.from_lists(ids if has_encoder else ids[::-1] for ids in inputs).to(device)
    ids, mask = text.padded(padding), text.mask()
    arguments: dict[str, Any] = {"input_ids": ids.flip(1), "attention_mask": mask.flip(1)}
    if has_encoder:
        arguments = {"input_ids": ids, "attention_mask": mask, "decoder_input_ids": ids.new_tensor(openings)}

    # The model's own settings may be those of another task, so none of them is used.
    drawing = {
        "do_sample": True,
        "top_k": 0,
        "temperature": config.temperature,
        "epsilon_cutoff": config.epsilon,
    }
    model.network.generation_config = Settings(
        max_new_tokens=min(2 * ids.shape[1] + 10, model.subwords.limit - given),
        num_return_sequences=config.size,
        decoder_start_token_id=openings[0][0],
        eos_token_id=model.end[0],
        pad_token_id=padding,
        **(drawing if config.sampling else {"num_beams": config.size}),
    )
    written = model.network.generate(**arguments)[:, given:]
    # What a model adds after its first line is comment, or the next example.
    return [
        each.strip().partition("\n")[0]
        for each in tokenizer.decode(written.tolist(), skip_special_tokens=True)
    ]
