"""`lmsmt export-moses`"""

from lmsmt.pipeline.moses_export import ExportConfig, export_moses

Config = ExportConfig


def main(config: ExportConfig) -> None:
    print(*export_moses(config), sep="\n")
