"""`lmsmt preorder`"""

import sys
from typing import Any

from lmsmt.cli.commands.preorder import PreorderingConfig, preorder

Config = PreorderingConfig


def main(config: PreorderingConfig) -> dict[str, Any]:
    results = preorder(config)
    for name, scores in results.items():
        print(f"{name:7}Kendall's tau {scores['tau']:.2f}  chunk {scores['chunk']:.2f}", file=sys.stderr)
    return results
