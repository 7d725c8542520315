"""A hook of MkDocs that brings the examples and the notebooks, which lie outside `docs`, into the site."""

import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

_ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The site's files, with a page for each example, and each notebook to download."""
    for path in sorted(_ROOT.glob("examples/*.py")):
        page = f"# {path.name}\n\n```python\n{path.read_text(encoding='utf-8')}```\n"
        name = f"examples/{path.stem}.md"
        files.append(File.generated(config, name, content=page, inclusion=InclusionLevel.NOT_IN_NAV))
    for path in sorted(_ROOT.glob("notebooks/*.ipynb")):
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The text of a page, whose links into the repository now lead to those files."""
    markdown = re.sub(r"\]\(\.\./\.\./examples/(\w+)\.py\)", r"](../examples/\1.md)", markdown)
    return markdown.replace("](../../notebooks/", "](../notebooks/")
