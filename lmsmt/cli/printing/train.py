"""`lmsmt train`"""

from lmsmt.commands.train import TrainConfig, train_feature

Config = TrainConfig


def main(config: TrainConfig) -> None:
    train_feature(config)
    print(f"{config.system} now has the feature {config.feature}. Set its weight with lmsmt tune.")
