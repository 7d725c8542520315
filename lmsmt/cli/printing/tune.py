"""`lmsmt tune`"""

from lmsmt.cli.commands.tune import TuneConfig, tune_system
from lmsmt.search.forest.nbest_file import format_features

Config = TuneConfig


def main(config: TuneConfig) -> dict[str, list[float]]:
    tuned = tune_system(config).rescoring_weights
    for name, weights in tuned.items():
        print(format_features({name: weights}, digits=4))
    return tuned
