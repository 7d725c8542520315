"""What a feature or a stage is built on: ITGs, channel models, the preorderer and the dependency parser."""
