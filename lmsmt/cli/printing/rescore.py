"""`lmsmt rescore`"""

import sys
from contextlib import ExitStack
from typing import Any

from lmsmt.base.io.atomic import open_output
from lmsmt.cli.commands.rescore.options import RescoreConfig
from lmsmt.cli.commands.rescore.work import Rescoring
from lmsmt.search.forest.nbest_file import format_features, nbest_lines

Config = RescoreConfig


def main(config: RescoreConfig) -> dict[str, Any]:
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
    for line in result.report:
        print(line, file=sys.stderr)
    return {"weights": result.weights, **result.scores}
