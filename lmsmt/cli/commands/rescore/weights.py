"""The weights that `lmsmt rescore` starts from."""

from collections.abc import Mapping
from dataclasses import replace

from lmsmt.base.errors import require
from lmsmt.base.progress import log
from lmsmt.cli.commands.rescore.inputs import LIST_TOTAL
from lmsmt.cli.commands.rescore.options import RescoreConfig
from lmsmt.cli.commands.rescore.sources import INPUT
from lmsmt.contract.placement import place
from lmsmt.features import Feature
from lmsmt.rescoring.fitting import dense_columns, spreads
from lmsmt.rescoring.ranking import rerank
from lmsmt.rescoring.risk import UTILITY
from lmsmt.rescoring.scoring import Lists
from lmsmt.system.system import System

Weights = dict[str, list[float]]

# Foreign columns may have any scale, so their first weights are these, divided by their spread.
_TOTAL_GUESS, _COLUMN_GUESS = 0.3, 0.1


def own_weights(system: System | None) -> Weights:
    """The weights that rank a system's final translations."""
    weights = {} if system is None else system.reranker.weights if system.reranker else system.decoder.weights
    return {name: list(values) for name, values in weights.items()}


def completed(given: Weights, lists: Lists, config: RescoreConfig, trained: Weights) -> Weights:
    """The user's weights, with 0 for the other columns. `trained` are the system's."""
    columns = dense_columns(lists)
    for name, values in given.items():
        require(
            len(values) == columns.get(name, len(values)) and (name in columns or name not in trained),
            f"{config.weights} has {len(values)} weights for {name}, and the lists have "
            f"{columns.get(name, 'no')} values. Give the options that the weights were tuned with.",
        )
    return {name: [0.0] * width for name, width in columns.items()} | given


def guessed(
    lists: Lists, config: RescoreConfig, system: System | None, new: Mapping[str, Feature]
) -> Weights:
    """Weights to start from: the system's, for its own lists, or else a list's total beside the rescorers.

    `new` are the features that are not the system's.
    """
    columns = dense_columns(lists)
    fitting = {
        name: values for name, values in own_weights(system).items() if len(values) == columns.get(name)
    }
    searched = {
        name for name, each in (system.decoder.features if system else {}).items() if place(each).is_searched
    }
    shares = {name: _COLUMN_GUESS for name in columns if name in config.scores or name.startswith(INPUT)}
    shares |= {name: _TOTAL_GUESS for name in columns if name.startswith(UTILITY)}
    initial = {name: list(each.initial_weights) for name, each in new.items()}
    if not (system and searched <= fitting.keys()):
        fitting = {name: values for name, values in fitting.items() if name not in searched}
        shares[LIST_TOTAL] = _TOTAL_GUESS
        initial = {name: _scaled(lists, name, values) for name, values in initial.items()}
    if (shares or new) and len(fitting | initial | shares) > 1 and not config.dev.reference:
        log.warning("The weights are guesses. Tune them on a development list, with dev.reference=.")
    scaled = {name: [share / each for each in spreads(lists, name)] for name, share in shares.items()}
    return {name: [0.0] * width for name, width in columns.items()} | fitting | initial | scaled


def _scaled(lists: Lists, name: str, weights: list[float]) -> list[float]:
    """The values of one feature keep their proportions, as a log probability and a length must."""
    totals = [
        [replace(each, features={name: [each.score]}) for each in rerank(found, {name: weights})]
        for found in lists
    ]
    return [weight * _COLUMN_GUESS / spreads(totals, name)[0] for weight in weights]
