"""`lmsmt import-moses`"""

from lmsmt.pipeline.moses_import import ImportConfig, import_moses

Config = ImportConfig


def main(config: ImportConfig) -> None:
    print(*import_moses(config), sep="\n")
