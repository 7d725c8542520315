"""`lmsmt check`"""

from lmsmt.commands.check.work import CheckConfig, check_feature
from lmsmt.io.errors import require

Config = CheckConfig


def main(config: CheckConfig) -> None:
    failed = []
    for title, fault in check_feature(config):
        print(f"{title:24}{f'FAILED: {fault}' if fault else 'ok'}", flush=True)
        failed += [f"{title}: {fault}"] if fault else []
    require(not failed, f"{config.feature} fails the check of {failed[0] if failed else ''}")
