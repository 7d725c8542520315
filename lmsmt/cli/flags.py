"""The arguments that start with a hyphen, as the users of Hydra know them."""

from collections.abc import Sequence
from dataclasses import dataclass

from lmsmt.base.errors import LmsmtError, require

HELP = {"-h", "--help"}
SWEEP = {"-m", "--multirun"}

_OWN_RECIPE = "Give your file as recipe=DIR/NAME.yaml. Its defaults may name the files beside it."
_REFUSED = {
    **dict.fromkeys(["--config-dir", "-cd", "--config-path", "-cp", "--config-name", "-cn"], _OWN_RECIPE),
    **dict.fromkeys(["--package", "-p", "--info", "-i"], "--cfg job prints all options."),
    "--experimental-rerun": "Give the run's provenance/recipe.yaml as recipe=.",
}


@dataclass(frozen=True)
class Flags:
    """What they ask for, and the other arguments."""

    options: list[str]
    is_sweep: bool
    only_shows: bool  # `--cfg job`

    @classmethod
    def parse(cls, arguments: Sequence[str]) -> "Flags":
        """A flag of Hydra's that lmsmt lacks is refused with what to do instead."""
        options, only_shows, rest = [], False, iter(arguments)
        for argument in rest:
            flag, _, value = argument.partition("=")
            if flag in _REFUSED:
                raise LmsmtError(f"lmsmt has no {flag}. {_REFUSED[flag]}")
            if flag in ("--cfg", "-c"):
                require((value or next(rest, "")) == "job", f"Write {flag} job, which prints the options.")
                only_shows = True
            elif argument not in {*SWEEP, "--resolve"}:
                options.append(argument)
        require(only_shows or "--resolve" not in arguments, "--resolve belongs to --cfg job. Add that.")
        return cls(options, bool(SWEEP & set(arguments)), only_shows)
