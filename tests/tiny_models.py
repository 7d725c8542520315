"""Random models of the kinds that transformers loads. Their subwords are letters, and they read few at
once."""

import json
import string
from functools import cache
from pathlib import Path
from tempfile import gettempdir

import torch
from filelock import FileLock

from lmsmt.base.io.digests import checksum
from lmsmt.corpus.raw.subwords import train_sentencepiece
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary
from lmsmt.system.features import FeaturePlan

KINDS_OF_FEATURES = {
    "pretrained_lm": "causal",
    "pretrained_translator": "t5",
    "pretrained_similarity": "encoder",
}
LIMIT = 96
CAUSAL = "causal", "neox", "chat", "capped"
MULTILINGUAL = "nllb", "m2m", "mbart", "mbart50"
_OWN_TOKENIZERS = (*MULTILINGUAL, "python")
_LETTERS = ["▁", *string.ascii_letters, *string.digits, *".,:'"]
_CHAT = (
    "{% for each in messages %}<s>{{ each.role }}:{{ each.content }}.</s>{% endfor %}"
    "{% if add_generation_prompt %}<s>assistant:{% endif %}"
)
_SPECIAL = {"pad_token": "<pad>", "eos_token": "</s>", "bos_token": "<s>", "unk_token": "<unk>"}


def fetched(name, kind, **settings):
    """The feature `name`, with the tiny model of a `kind`."""
    plan = FeaturePlan.parse(name, {"model": tiny_model(kind), **settings})
    feature = plan.create(Vocabularies(Vocabulary([]), Vocabulary([])))
    feature.fetch_model()
    return feature


def opened(auto, kind):
    """The tokeniser and the network, as transformers itself loads them."""
    import transformers

    tokenizer = transformers.AutoTokenizer.from_pretrained(tiny_model(kind), split_special_tokens=True)
    return tokenizer, getattr(transformers, auto).from_pretrained(tiny_model(kind)).requires_grad_(False)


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
    import transformers

    folder.mkdir(parents=True, exist_ok=True)
    tokenizer = _own_tokenizer(kind, folder) if kind in _OWN_TOKENIZERS else _letters(kind)
    tokenizer.save_pretrained(folder)
    ids = {f"{name}_token_id": getattr(tokenizer, f"{name}_token_id") for name in ("pad", "eos", "bos")}
    common = {"vocab_size": len(tokenizer) + 120 * (kind == "m2m"), **ids}
    sizes = {"hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2, "intermediate_size": 32}
    sizes |= {"max_position_embeddings": LIMIT, **common}
    sides = {
        f"{side}_{name}": size
        for side in ("encoder", "decoder")
        for name, size in (("layers", 1), ("attention_heads", 2), ("ffn_dim", 16))
    }
    sides |= {"d_model": 16, "max_position_embeddings": LIMIT, "init_std": 0.3, **common}
    wide, after_end = {"initializer_range": 0.3}, {"decoder_start_token_id": ids["eos_token_id"]}
    name, settings = {
        "causal": (
            "GPT2LMHeadModel",
            {"n_embd": 16, "n_layer": 2, "n_head": 2, "n_positions": LIMIT} | wide | common,
        ),
        "neox": ("GPTNeoXForCausalLM", sizes | wide),
        "chat": (
            "LlamaForCausalLM",
            sizes | wide | {"num_key_value_heads": 1, "max_position_embeddings": 4 * LIMIT},
        ),
        "capped": (
            "Gemma2ForCausalLM",
            sizes | wide | {"num_key_value_heads": 1, "head_dim": 8, "final_logit_softcapping": 1.0},
        ),
        "t5": (
            "T5ForConditionalGeneration",
            {
                "d_model": 16,
                "d_kv": 8,
                "d_ff": 16,
                "num_layers": 2,
                "num_heads": 2,
                "decoder_start_token_id": 0,
            }
            | common,
        ),
        "bart": ("BartForConditionalGeneration", sides),
        "nllb": ("M2M100ForConditionalGeneration", sides | after_end),
        "m2m": ("M2M100ForConditionalGeneration", sides | after_end),
        "mbart": ("MBartForConditionalGeneration", sides),
        "mbart50": ("MBartForConditionalGeneration", sides | after_end),
        "encoder": ("BertModel", sizes),
        "albert": ("AlbertModel", sizes | {"embedding_size": 8}),
        "python": ("BertModel", sizes),
    }[kind]
    network_type = getattr(transformers, name)
    network = network_type(network_type.config_class(**settings))
    if hasattr(network, "final_logits_bias"):
        network.final_logits_bias.normal_()
    network.save_pretrained(folder)


def _letters(kind):
    import tokenizers
    import transformers

    letters = [*_SPECIAL.values(), *_LETTERS]
    backend = tokenizers.Tokenizer(
        tokenizers.models.BPE({each: id for id, each in enumerate(letters)}, [], unk_token="<unk>")
    )
    backend.pre_tokenizer = tokenizers.pre_tokenizers.Metaspace()
    backend.decoder = tokenizers.decoders.Metaspace()
    if kind not in CAUSAL:
        start = "<s> " * (kind in ("encoder", "albert"))
        backend.post_processor = tokenizers.processors.TemplateProcessing(
            f"{start}$A </s>", f"{start}$A </s> $B:1 </s>:1", [("<s>", 2), ("</s>", 1)]
        )
    tokenizer = transformers.PreTrainedTokenizerFast(tokenizer_object=backend, **_SPECIAL)
    tokenizer.chat_template = _CHAT if kind == "chat" else None
    return tokenizer


def _own_tokenizer(kind, folder):
    """One of the library's own classes. Those of m2m and python are written in Python."""
    import transformers

    pieces = ["<s>", "<pad>", "</s>", "<unk>", *_LETTERS, *"()"]
    numbers = {each: id for id, each in enumerate(pieces)}
    if kind == "nllb":
        return transformers.NllbTokenizer(vocab=numbers, merges=[])
    if kind == "python":
        return transformers.ByT5Tokenizer(extra_ids=0)
    if kind == "m2m":
        (folder / "vocab.json").write_text(json.dumps(numbers))
        (folder / "pieces").write_bytes(train_sentencepiece(_LETTERS[1:] * 9, len(pieces), False, True))
        return transformers.M2M100Tokenizer(str(folder / "vocab.json"), str(folder / "pieces"))
    kinds = {"mbart": transformers.MBartTokenizer, "mbart50": transformers.MBart50Tokenizer}
    return kinds[kind](vocab=[(each, -1.0) for each in pieces])
