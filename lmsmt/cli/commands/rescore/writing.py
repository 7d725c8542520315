"""Writing the best entries, the reranked lists and the weights."""

from contextlib import ExitStack

from lmsmt.base.io.atomic import open_output
from lmsmt.cli.commands.outcome import Reported
from lmsmt.cli.commands.rescore.options import RescoreConfig
from lmsmt.cli.commands.rescore.work import Rescoring
from lmsmt.search.forest.nbest_file import format_features, nbest_lines


def rescore(config: RescoreConfig) -> Reported:
    """Rescore the lists, and write each as soon as it is ranked."""
    paths = {"text": config.output, "nbest": config.nbest_output, "weights": config.weights_output}
    with ExitStack() as stack:
        streams = {kind: stack.enter_context(open_output(path)) for kind, path in paths.items() if path}
        result = Rescoring(config)
        for number, translations in enumerate(result):
            print(result.text(translations[0]), file=streams["text"])
            if "nbest" in streams and translations[0].features:  # A gap in the ids stays a gap.
                streams["nbest"].writelines(f"{line}\n" for line in nbest_lines(number, translations))
        if "weights" in streams:
            for name, values in result.weights.items():
                print(format_features({name: values}, digits=17), file=streams["weights"])
    return Reported({"weights": result.weights, **result.scores}, result.report)
