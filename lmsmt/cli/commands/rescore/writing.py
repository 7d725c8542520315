"""Writing the best entries, the reranked lists and the weights."""

from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from lmsmt.base.io.atomic import open_output
from lmsmt.cli.commands.outcome import Reported
from lmsmt.cli.commands.rescore.options import RescoreConfig
from lmsmt.cli.commands.rescore.work import Rescoring
from lmsmt.search.forest.nbest_file import format_features, nbest_lines
from lmsmt.search.forest.translation import Translation


def rescore(config: RescoreConfig) -> Reported:
    """Rescore the lists, and write each as soon as it is ranked."""
    with written(config) as (work, lists):
        deque(lists, maxlen=0)
    return Reported({"weights": work.weights, **work.scores}, work.report)


@contextmanager
def written(
    config: RescoreConfig, writes_text: bool = True
) -> Iterator[tuple[Rescoring, Iterator[list[Translation]]]]:
    """The work, and its ranked lists, each of which is written to the outputs when it is asked for."""
    paths = {
        "text": writes_text and config.output,
        "nbest": config.nbest_output,
        "weights": config.weights_output,
    }
    with ExitStack() as stack:
        streams = {kind: stack.enter_context(open_output(path)) for kind, path in paths.items() if path}
        work = Rescoring(config)

        def lists() -> Iterator[list[Translation]]:
            for number, entries in enumerate(work):
                if "text" in streams:
                    print(work.text(entries[0]), file=streams["text"])
                if "nbest" in streams and entries[0].features:  # A gap in the ids stays a gap.
                    streams["nbest"].writelines(f"{line}\n" for line in nbest_lines(number, entries))
                yield entries

        yield work, lists()
        if "weights" in streams:
            for name, values in work.weights.items():
                print(format_features({name: values}, digits=17), file=streams["weights"])
