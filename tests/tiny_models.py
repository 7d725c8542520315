"""Random models of the kinds that transformers loads. Their subwords are letters, and they read few at
once."""

import string
from functools import cache
from pathlib import Path
from tempfile import gettempdir

import torch
from filelock import FileLock

from lmsmt.base.io.digests import checksum

KINDS_OF_FEATURES = {
    "pretrained_lm": "causal",
    "pretrained_translator": "t5",
    "pretrained_similarity": "encoder",
}
LIMIT = 96
_SPECIAL = {"pad_token": "<pad>", "eos_token": "</s>", "bos_token": "<s>", "unk_token": "<unk>"}


@cache
def tiny_model(kind):
    """The model's folder. Parameters of tests name it, so it is made once for all processes."""
    home = Path(gettempdir()) / f"lmsmt-tests-{checksum(Path(__file__))[:12]}"
    with FileLock(f"{home}.lock"):
        if not (home / kind / "model.safetensors").exists():
            with torch.random.fork_rng():
                torch.manual_seed(0)
                _save(kind, home / kind)
    return str(home / kind)


def _save(kind, folder):
    import tokenizers
    import transformers

    letters = [*_SPECIAL.values(), "▁", *string.ascii_letters, *string.digits, *".,:'"]
    backend = tokenizers.Tokenizer(
        tokenizers.models.BPE({each: id for id, each in enumerate(letters)}, [], unk_token="<unk>")
    )
    backend.pre_tokenizer = tokenizers.pre_tokenizers.Metaspace()
    if kind != "causal":
        start = "<s> " * (kind == "encoder")
        backend.post_processor = tokenizers.processors.TemplateProcessing(
            f"{start}$A </s>", f"{start}$A </s> $B:1 </s>:1", [("<s>", 2), ("</s>", 1)]
        )
    transformers.PreTrainedTokenizerFast(tokenizer_object=backend, **_SPECIAL).save_pretrained(folder)

    common = {"vocab_size": len(letters), "pad_token_id": 0, "eos_token_id": 1, "bos_token_id": 2}
    if kind == "causal":
        config = transformers.GPT2Config(
            n_embd=16, n_layer=2, n_head=2, n_positions=LIMIT, initializer_range=0.3, **common
        )
        network = transformers.GPT2LMHeadModel(config)
    elif kind == "t5":
        config = transformers.T5Config(
            d_model=16, d_kv=8, d_ff=16, num_layers=2, num_heads=2, decoder_start_token_id=0, **common
        )
        network = transformers.T5ForConditionalGeneration(config)
    elif kind == "bart":
        sizes = {
            f"{side}_{name}": size
            for side in ("encoder", "decoder")
            for name, size in (("layers", 1), ("attention_heads", 2), ("ffn_dim", 16))
        }
        config = transformers.BartConfig(
            d_model=16, max_position_embeddings=LIMIT, init_std=0.3, **sizes, **common
        )
        network = transformers.BartForConditionalGeneration(config)
    else:
        sizes = {"hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2, "intermediate_size": 32}
        network = transformers.BertModel(
            transformers.BertConfig(max_position_embeddings=LIMIT, **sizes, **common)
        )
    network.save_pretrained(folder)
