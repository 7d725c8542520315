"""`lmsmt combine`"""

import sys

from lmsmt.commands.combine.options import CombineConfig
from lmsmt.commands.combine.work import combine

Config = CombineConfig


def main(config: CombineConfig) -> None:
    for line in combine(config):
        print(line, file=sys.stderr)
