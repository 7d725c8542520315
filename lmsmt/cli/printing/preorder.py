"""`lmsmt preorder`"""

import sys

from lmsmt.commands.preorder import PreorderingConfig, preorder

Config = PreorderingConfig


def main(config: PreorderingConfig) -> None:
    for name, scores in preorder(config).items():
        print(f"{name:7}Kendall's tau {scores['tau']:.2f}  chunk {scores['chunk']:.2f}", file=sys.stderr)
