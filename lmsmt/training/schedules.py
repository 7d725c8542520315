"""How the step size changes as training goes on, and when a held-out cost has stopped falling."""

import math

from lmsmt.training.config import TrainingConfig

_WARM_UP_SHARE, _WARM_UP_EPOCHS = 0.05, 0.25


def learning_rate(config: TrainingConfig, costs: list[float], share_of_epoch: float) -> float:
    """The scheduled step size, after the epochs that had these `costs` and `share_of_epoch` of the next."""
    passes = len(costs) + share_of_epoch
    if config.schedule == "constant":
        return config.learning_rate
    if config.schedule == "plateau":
        setbacks = sum(
            epochs_since_best(costs[: end + 1], config.least_gain) > 0 for end in range(len(costs))
        )
        return config.learning_rate / 2**setbacks
    if config.schedule == "inverse_sqrt":
        warmth = passes / (config.warm_up or _WARM_UP_EPOCHS)
        return config.learning_rate * min(warmth, warmth**-0.5)
    done, rising = (
        passes / config.epochs,
        config.warm_up / config.epochs if config.warm_up else _WARM_UP_SHARE,
    )
    if done < rising:
        return config.learning_rate * (done / rising)
    left = (1 - done) / (1 - rising)
    return config.learning_rate * (left if config.schedule == "linear" else math.sin(math.pi / 2 * left) ** 2)


def epochs_since_best(costs: list[float], least_gain: float = 0.0) -> int:
    """How many epochs have passed since one lowered the best cost by more than the share `least_gain`."""
    best, since = math.inf, 0
    for cost in costs:
        best, since = (cost, 0) if cost + least_gain * abs(cost) < best else (best, since + 1)
    return since
