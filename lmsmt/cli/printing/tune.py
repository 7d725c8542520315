"""`lmsmt tune`"""

from lmsmt.commands.tune import TuneConfig, tune_system
from lmsmt.search.forest.nbest_file import format_features

Config = TuneConfig


def main(config: TuneConfig) -> None:
    for name, weights in tune_system(config).rescoring_weights.items():
        print(format_features({name: weights}, digits=4))
