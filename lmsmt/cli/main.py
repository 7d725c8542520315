"""The `lmsmt` program."""

import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from lmsmt import __version__
from lmsmt.io.errors import LmsmtError, require_choice

COMMANDS = {
    "run": "train, tune and test a system from parallel text",
    "translate": "translate text with a system",
    "train": "train one feature and add it to a system",
    "tune": "tune a system's weights",
    "rescore": "add features to n-best lists, tune on them and choose again",
    "annotate": "parse text with a spaCy pipeline",
    "analyze": "compare how a system and the references reorder constituents",
    "align": "align the words of tokenised parallel text",
    "evaluate": "score translations or word alignments",
    "import-moses": "turn a Moses model into a system",
    "export-moses": "write a system's tables and models in Moses' formats",
}
_HELP_FLAGS = {"-h", "--help"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. What the user can mend is told without a traceback."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        if not arguments or arguments[0] in _HELP_FLAGS:
            listing = "".join(f"\n  {name:14}{purpose}" for name, purpose in COMMANDS.items())
            print(
                f"usage: lmsmt COMMAND [option=value ...]\n{listing}\n\n"
                "lmsmt COMMAND --help lists its options."
            )
        elif arguments[0] == "--version":
            print(f"lmsmt {__version__}")
        else:
            _run(arguments[0], arguments[1:])
        sys.stdout.flush()
    except BrokenPipeError:  # The reader has had enough, as in `lmsmt translate | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except LmsmtError as error:
        print(f"lmsmt: error: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        print(f"lmsmt: error: {error}. Mend that, and give the same command again.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("lmsmt: interrupted. The same command resumes from the last finished step.", file=sys.stderr)
        return 130
    return 0


def _run(name: str, overrides: Sequence[str]) -> None:
    require_choice("command", name, COMMANDS)
    # These import torch, which takes a second or two.
    import torch

    from lmsmt.cli.compose import compose_settings
    from lmsmt.cli.help import describe_command
    from lmsmt.pipeline.runtime import import_plugin
    from lmsmt.pipeline.settings import build

    command = import_module(f"lmsmt.cli.{name.replace('-', '_')}")
    if _HELP_FLAGS & set(overrides):
        print(describe_command(name, command.Config))
        return
    config = build(command.Config, compose_settings(name, overrides))
    _show_log(logging.WARNING if config.quiet else logging.INFO)
    if config.threads:
        torch.set_num_threads(config.threads)
    for plugin in config.plugins:
        import_plugin(plugin)
    command.main(config)


def _show_log(level: int) -> None:
    log = logging.getLogger("lmsmt")
    log.handlers = [logging.StreamHandler()]
    log.setLevel(level)
