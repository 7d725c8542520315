"""Finding a model by its hub name or in a folder, loading it, and remembering which one it was.

Only safetensors are loaded, and never code. A model that the user names is fetched. One that a stored system
names is fetched only after `allow_downloads`.
"""

import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.atomic import interpreting, read_json, write_json

_RECORD, _COPY = "pretrained.json", "pretrained"
_FILES = ["*.json", "model*.safetensors", "*.txt", "*.model", "*.spm", "*.jinja", "*.codes"]

_may_download = False


def allow_downloads(allowed: bool = True) -> None:
    """Say, for the whole process, whether the pretrained models that stored systems name may be fetched."""
    global _may_download
    _may_download = allowed


def may_download() -> bool:
    """What `allow_downloads` was last told."""
    return _may_download


def require_transformers() -> None:
    """Refuse if the library transformers, of the extra `pretrained`, is not installed."""
    require(
        find_spec("transformers") is not None,
        "Pretrained models need the library transformers: pip install 'lmsmt[pretrained]'.",
    )


@dataclass(frozen=True)
class Origin:
    """A pretrained model whose files are at hand. One from a folder has no `revision`."""

    name: str
    revision: str | None
    folder: Path

    @classmethod
    def fetch(cls, name: str, is_stored: bool = False) -> "Origin":
        """The model of a folder, NAME or NAME@REVISION. The user names it, unless the name `is_stored`."""
        require_transformers()
        if Path(name).is_dir():
            return cls(name, None, Path(name))
        path, (name, _, revision) = name, name.partition("@")
        require(
            not name.startswith((".", "/", "~")) and name.count("/") < 2,
            f"The model's folder {path} does not exist. Check the path.",
        )
        folder = _snapshot(name, revision or None, _may_download or not is_stored)
        return cls(name, folder.name, folder)

    def save(self, directory: Path) -> None:
        """Store the name and revision. A folder may change or vanish, so its files are copied."""
        write_json(directory / _RECORD, {"name": self.name, "revision": self.revision})
        if self.revision is None:
            (directory / _COPY).mkdir(exist_ok=True)
            for path in {path for pattern in _FILES for path in self.folder.glob(pattern)}:
                shutil.copyfile(path, directory / _COPY / path.name)

    @classmethod
    def load(cls, directory: Path) -> "Origin":
        """The model that `save` stored."""
        require_transformers()
        with interpreting(directory):
            record = read_json(directory / _RECORD)
            name, revision = str(record["name"]), record["revision"]
        if revision is None:
            return cls(name, None, directory / _COPY)
        return cls(name, revision, _snapshot(name, revision, _may_download))

    def config(self) -> Any:
        """What transformers knows of the model's shape."""
        return self._open("AutoConfig")

    def tokenizer(self) -> Any:
        """The model's tokeniser. Text that spells a special token, such as `</s>`, is ordinary text to it."""
        return self._open("AutoTokenizer", split_special_tokens=True)

    def network(self, kind: str, config: Any = None) -> Any:
        """The frozen module in float32. `kind` is an Auto class of transformers."""
        require(
            any(self.folder.glob("*.safetensors")),
            f"{self.name} has no weights in safetensors, and other formats can hold code. If the hub has "
            "converted it in a pull request, name that as NAME@refs/pr/N. Or use save_pretrained.",
        )
        with torch.device("cpu"), torch.inference_mode(False):
            network, loading = self._open(
                kind,
                config=config or self.config(),
                use_safetensors=True,
                dtype=torch.float32,
                output_loading_info=True,
            )
        missing = sorted(key for key in loading["missing_keys"] if "pooler" not in key)
        require(
            not missing, f"{self.name} lacks weights, such as {missing[:1]}. Choose a model of this kind."
        )
        return network.eval().requires_grad_(False)

    def _open(self, kind: str, **options: Any) -> Any:
        os.environ.setdefault("TOKENIZERS_PARALLELISM", "false")  # Its threads do not survive a fork.
        import transformers
        from safetensors import SafetensorError

        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        try:
            with torch.device("cpu"):
                return getattr(transformers, kind).from_pretrained(
                    self.folder, local_files_only=True, trust_remote_code=False, **options
                )
        except (
            ImportError,
            KeyError,
            OSError,
            RuntimeError,
            SafetensorError,
            TypeError,
            ValueError,
        ) as error:
            raise LmsmtError(
                f"{self.name} cannot be loaded by {kind}: {_cause(error)}. Choose a complete model of the "
                "right kind, which needs no code of its own."
            ) from None


def _snapshot(name: str, revision: str | None, is_allowed: bool) -> Path:
    """The model's folder in the hub's cache. The hub is asked only if the cache lacks the weights."""
    from huggingface_hub import snapshot_download, try_to_load_from_cache

    # transformers fetches only the files that it reads, so the cache need not hold a whole snapshot.
    with suppress(OSError, ValueError):
        config = try_to_load_from_cache(name, "config.json", revision=revision)
        if isinstance(config, str) and _is_whole(Path(config).parent):
            return Path(config).parent
    require(
        is_allowed,
        f"The pretrained model {name} is not on this machine. Allow fetching it with download=true, or in "
        "Python with lmsmt.allow_downloads().",
    )
    try:
        return Path(snapshot_download(name, revision=revision, allow_patterns=_FILES, ignore_patterns="*/*"))
    except Exception as error:  # The hub's errors have no base in common with those of its HTTP client.
        raise LmsmtError(
            f"The model {name} cannot be fetched: {_cause(error)}. Check its name and the connection, or "
            "give a folder."
        ) from None


def _is_whole(folder: Path) -> bool:
    """Whether a folder has a tokeniser and all of a model's weights. A download may have been cut short."""
    index = folder / "model.safetensors.index.json"
    weights = set(read_json(index)["weight_map"].values()) if index.exists() else {"model.safetensors"}
    has_tokenizer = any(any(folder.glob(each)) for each in ("tokenizer.json", "vocab.*", "*.model", "*.spm"))
    return has_tokenizer and all((folder / name).exists() for name in weights)


def _cause(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")[:200]
