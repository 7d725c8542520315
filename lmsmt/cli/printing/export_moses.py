"""`lmsmt export-moses`"""

from lmsmt.cli.moses.exporting import ExportConfig, export_moses

Config = ExportConfig


def main(config: ExportConfig) -> None:
    print(*export_moses(config), sep="\n")
