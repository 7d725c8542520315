"""The `lmsmt` program."""

import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lmsmt import __version__
from lmsmt.base.errors import LmsmtError, require_choice
from lmsmt.cli.dispatch import COMMANDS
from lmsmt.cli.flags import HELP, SWEEP, Flags


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. What the user can mend is told without a traceback."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if len(arguments) > 1 and arguments[0] in SWEEP:  # Hydra's users may well put it first.
        arguments = [*arguments[1:], arguments[0]]
    if Path("/sys/kernel/mm/transparent_hugepage").exists():
        os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")  # torch then reads large tables in huge pages.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        if not arguments or arguments[0] in HELP:
            listing = "".join(f"\n  {name:15}{each.purpose}" for name, each in COMMANDS.items())
            print(
                f"usage: lmsmt COMMAND [-m] [option=value ...]\n{listing}\n\n"
                "lmsmt COMMAND --help lists its options. -m sweeps over values, as in seed=1,2,3.\n"
                "--cfg job prints the options of a command, and does no work."
            )
        elif arguments[0] == "--version":
            print(f"lmsmt {__version__}")
        else:
            command(*arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader has had enough, as in `lmsmt translate | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (LmsmtError, OSError, MemoryError, RuntimeError) as error:
        print(f"lmsmt: error: {_explained(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("lmsmt: interrupted. The same command resumes from the last finished step.", file=sys.stderr)
        return 130
    return 0


def _explained(error: Exception) -> str:
    """The message that tells the user what to do about `error`. A bug is raised again."""
    if isinstance(error, OSError):
        return f"{error}. Mend that, and give the same command again."
    if isinstance(error, LmsmtError):
        return str(error)
    if isinstance(error, MemoryError) or re.search("can't allocate memory|out of memory", str(error)):
        return "Out of memory. Lower memory=, threads=, search.beam= or a feature's training.batch_size=."
    raise error


def command(name: str, *options: str) -> Any:
    """Do what `lmsmt NAME OPTION ...` does, in this process. A refusal is raised as an `LmsmtError`.

    The results that the command prints are also returned, as dictionaries. A sweep gives those of each job.
    """
    require_choice("command", name, COMMANDS)
    # These import torch, which takes a second or two.
    from lmsmt.base.parallel import team
    from lmsmt.base.progress import show_log
    from lmsmt.cli.compose import compose_invocation, literal
    from lmsmt.cli.help.pages import help_page
    from lmsmt.cli.job import config_type, execute
    from lmsmt.cli.repeats import merge_repeats

    if HELP & set(options):
        print(help_page(name, config_type(name), options))
        return None
    if COMMANDS[name].argument and options and not re.match(r"-.|[+~]*\w[\w.-]*=", options[0]):
        options = f"{COMMANDS[name].argument}={literal(options[0])}", *options[1:]
    flags = Flags.parse(options)

    def single_job() -> Any:
        show_log(quiet=True)  # The options themselves may earn a warning.
        invocation = compose_invocation(name, merge_repeats(config_type(name), flags.options), options)
        if flags.only_shows:
            from lmsmt.cli.showing import show

            return show(invocation)
        return execute(invocation)

    if flags.is_sweep:
        from lmsmt.cli.sweep import sweep

        return team.lead(lambda: sweep(name, flags, options))
    return team.lead(single_job)
