"""`lmsmt tune`"""

from lmsmt.pipeline.revision import TuneConfig, tune_system

Config = TuneConfig


def main(config: TuneConfig) -> None:
    for name, weights in tune_system(config).weights.items():
        print(f"{name}= {' '.join(f'{weight:.4f}' for weight in weights)}")
