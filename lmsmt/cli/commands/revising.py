"""What the commands that change a finished system share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from lmsmt.base.provenance.record import recording
from lmsmt.corpus.annotations import Annotations
from lmsmt.experiment.stages.cache import exclusive
from lmsmt.system.manifest import Manifest, stage_path


def kept_annotations(system: Path, manifest: Manifest) -> set[str]:
    """The kinds that it has for its training text."""
    return Annotations.kinds_in(stage_path(system, manifest.annotations)) if manifest.annotations else set()


@contextmanager
def revising(system: Path, plugins: Sequence[str]) -> Iterator[Manifest]:
    """Lock a finished system, note the command in its history, and yield its manifest as it is then."""
    Manifest.read(system)  # Refuse what is no system before making a lock in it.
    with exclusive(system), recording(system, plugins):
        yield Manifest.read(system)
