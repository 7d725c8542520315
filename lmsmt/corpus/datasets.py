"""Named data sets, which `data=NAME` selects."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from lmsmt.base.errors import require_choice
from lmsmt.base.io.text import find_file
from lmsmt.corpus.download import cache_directory, download_file
from lmsmt.corpus.tatoeba import write_tatoeba
from lmsmt.corpus.toy import write_toy


@dataclass(frozen=True)
class PinnedFiles:
    """A data set that lies at one commit of a public repository."""

    base_url: str
    files: dict[str, tuple[str, str]]
    """Our name for each file, with its name at the origin and its SHA-256."""

    def __call__(self, directory: Path) -> None:
        for name, (remote_name, sha256) in self.files.items():
            download_file(f"{self.base_url}/{remote_name}", sha256, directory / name)


_GITHUB = "https://raw.githubusercontent.com"

ENJA50K = PinnedFiles(
    f"{_GITHUB}/odashi/small_parallel_enja/312408a11c5fbcbc09443bebb18121f7efdcd61e",
    {
        "train.ja": ("train.ja", "fc81a1434349ec98a449d7ae9cd2530057f689637684ecfed3501ea6a8a07ecc"),
        "train.en": ("train.en", "148b05dcd28638fe20ee84f2b1127001c80982be352007dda241fb759adadc76"),
        "dev.ja": ("dev.ja", "cd534f56b8639dc130f86a365e5ec0aa70042000bdd740a622fbbf8b6be4acca"),
        "dev.en": ("dev.en", "04a2673449770657fd5e3b963cb856be3130923212b6db8ac7eaeef18f06c041"),
        "test.ja": ("test.ja", "d37dc460a81b064e4106c8913eb11fa300da05cf3f58a7a5bbfec7e20947ddef"),
        "test.en": ("test.en", "45edb380749ec2b49cca7618fc5a7595fc9f791180672ba466b90c873a4aa8bf"),
    },
)

MULTI30K = PinnedFiles(
    f"{_GITHUB}/multi30k/dataset/a3d2e0d26b56f3846f66a952536ffed4e401d05a/data/task1/tok",
    {
        f"{split}.{language}": (f"{remote}.lc.norm.tok.{language}", sha256)
        for split, remote, language, sha256 in [
            ("train", "train", "de", "cb5a23529b65ec2061f1dc446192a9c37382b63cc75f81a0be59d34894b3a505"),
            ("train", "train", "en", "08925f8e0572bcd5a006702fc5fe20e2d77c6917d4eebd576fc20de6693c2119"),
            ("dev", "val", "de", "97232bd273eceb7207f689527386a97e4be2616b18ada47576bdaf96c8ae1f00"),
            ("dev", "val", "en", "46573ce391ae227f1c72f873392436a20ef18e0a6d518098cfbd70b77c8572ec"),
            (
                "test",
                "test_2016_flickr",
                "de",
                "c6a33d39d48f9f510de147651316cd9d918e09ad0219df734a2f16b6baccacc4",
            ),
            (
                "test",
                "test_2016_flickr",
                "en",
                "5b7f32627cf99eced828311b955dae9800bb52bc8b91cf8b6526829e605b29d2",
            ),
        ]
    },
)

DATASETS: dict[str, Callable[[Path], None]] = {
    "enja50k": ENJA50K,
    "multi30k": MULTI30K,
    "tatoeba": write_tatoeba,
    "toy": write_toy,
}


def locate_dataset(name: str, language: str) -> Path:
    """The directory of `train.*`, `dev.*` and `test.*`: `$LMSMT_DATA/NAME` if it has them, else the cache."""
    require_choice("data set", name, DATASETS)
    local = os.environ.get("LMSMT_DATA")
    if local and find_file(Path(local) / name / f"train.{language}"):
        return Path(local) / name
    directory = cache_directory() / name
    DATASETS[name](directory)
    return directory
