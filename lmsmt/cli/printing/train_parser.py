"""`lmsmt train-parser`"""

from typing import Any

from lmsmt.cli.commands.train_parser import TrainParserConfig, train_parser
from lmsmt.cli.printing.evaluate import format_scores

Config = TrainParserConfig


def main(config: TrainParserConfig) -> dict[str, Any]:
    results = train_parser(config)
    for name, scores in results.items():
        print(f"{name:5}{format_scores(scores)}")
    print(
        f"To parse raw text, one sentence on each line:\n  lmsmt annotate parser={config.out} raw=true < "
        "input.txt"
    )
    return results
