"""`lmsmt train`"""

import json
from typing import Any

from lmsmt.cli.commands.report import PAGE
from lmsmt.cli.commands.train import TrainConfig, add_to_system, train_alone

Config = TrainConfig


def main(config: TrainConfig) -> dict[str, Any] | None:
    if config.system:
        add_to_system(config, config.system)
        print(f"{config.system} now has the feature {config.feature}. Set its weight with lmsmt tune.")
    elif config.data and config.out:
        results = train_alone(config, config.data, config.out)
        print(f"The report is {config.out / PAGE}\nTo score text in Python:")
        print(f"  lmsmt.Model.load({json.dumps(str(config.out), ensure_ascii=False)})(sources, translations)")
        return results
    return None
