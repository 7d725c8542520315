"""`lmsmt import-moses`"""

from lmsmt.cli.moses.importing import ImportConfig, import_moses

Config = ImportConfig


def main(config: ImportConfig) -> None:
    print(*import_moses(config), sep="\n")
