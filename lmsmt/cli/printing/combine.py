"""`lmsmt combine`"""

import sys
from typing import Any

from lmsmt.cli.commands.combine.options import CombineConfig
from lmsmt.cli.commands.combine.work import combine

Config = CombineConfig


def main(config: CombineConfig) -> dict[str, Any]:
    results, report = combine(config)
    for line in report:
        print(line, file=sys.stderr)
    return results
