"""`lmsmt lexicon`"""

import sys

from lmsmt.cli.commands.lexicon import Config, extract


def main(config: Config) -> dict[str, float] | None:
    if scores := extract(config):
        print("Accuracy:", *(f" {name} {value:.1f}%" for name, value in scores.items()), file=sys.stderr)
    return scores
