"""When a stage uses the compiled kernels."""

from pathlib import Path

from lmsmt.base.tensors import kernels
from lmsmt.system.corpus import load_bitext

_MANY_WORDS = 500_000  # For fewer, loading the kernels takes longer than it saves.


def load_kernels_for(corpus: Path) -> None:
    """Use the kernels from now on, if the text of the stage `corpus` is long enough to gain by them."""
    if len(load_bitext(corpus).source.values) >= _MANY_WORDS:
        kernels.load()
