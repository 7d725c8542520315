"""`lmsmt report`"""

from typing import Any

from lmsmt.cli.commands.report import ReportConfig, report

Config = ReportConfig


def main(config: ReportConfig) -> dict[str, dict[str, Any]]:
    table = report(config.output, config.runs, config.translations, config.encoding, config.metric)
    print(f"{table.markdown}\n\nThe report is {config.output}")
    titles, rows = table.numbers
    return {row[0]: dict(zip(titles[1:], row[1:], strict=True)) for row in rows}
