"""`lmsmt check`"""

from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from lmsmt.base.errors import require
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.progress import log, silenced
from lmsmt.cli.commands.check.device import Comparison, build_toy_system
from lmsmt.cli.commands.check.work import CheckConfig, check_feature

Config = CheckConfig


def main(config: CheckConfig) -> None:
    if config.feature:
        _tell(config.feature, check_feature(config))
        return
    has_gpu = choose_device(config.device).type != "cpu"
    if not has_gpu:
        log.warning("No GPU is in use, so the CPU is only timed. To check a feature, give feature=NAME.")
    with TemporaryDirectory() as scratch, silenced():
        comparison = Comparison.open(config.system or build_toy_system(Path(scratch), config), config)
        _tell("The GPU", comparison.trials() if has_gpu else ())
        for title, speed in comparison.speeds():
            print(f"{title:24}{speed:,.0f} words a second", flush=True)


def _tell(subject: str, trials: Iterable[tuple[str, str | None]]) -> None:
    failed = []
    for title, fault in trials:
        print(f"{title:24}{f'FAILED: {fault}' if fault else 'ok'}", flush=True)
        failed += [f"{title}: {fault}"] if fault else []
    require(not failed, f"{subject} fails the check of {failed[0] if failed else ''}")
