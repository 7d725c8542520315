"""`lmsmt report`"""

from lmsmt.commands.report import ReportConfig, report

Config = ReportConfig


def main(config: ReportConfig) -> None:
    table = report(config.output, config.runs, config.translations, config.encoding)
    print(f"{table.markdown}\n\nThe report is {config.output}")
