"""A study's targets: which are agents, and the rows that a run keeps of those whose files are here."""

from collections.abc import Iterator
from contextlib import contextmanager

from mhdc_core.data.tables import FileTable, SiteFile
from mhdc_core.errors import Error, InputError
from mhdc_core.study.study import Study
from mhdc_net.kept_files import KeptFiles


def local_target(study: Study) -> FileTable | None:
    """The target's file if the study names one. Otherwise the target is an agent."""
    if "file" not in study.to_dict()["target"]:
        return None
    return FileTable(study.target, study.file(study.target))


def target_agents(study: Study) -> tuple[str, ...]:
    return tuple(e.target for e in study.each_target() if e.published is None and local_target(e) is None)


class TargetFiles:
    """The files of the targets that are here."""

    def __init__(self, study: Study, kept: KeptFiles) -> None:
        self._study, self._kept = study, kept
        self._files = {e.target: table.options for e in study.each_target() if (table := local_target(e))}
        self._versions = _fingerprints(self._files)

    def versions(self, run: str, *, even_if_rewritten: bool) -> dict[str, str]:
        """The fingerprints of the rows that `run` would go on with.

        Those are its copy's if the file has only grown. One that was rewritten may have been corrected.
        """
        copies = {
            name: copy
            for name, file in self._files.items()
            if (copy := self._kept.find(run, file))
            and (even_if_rewritten or self._kept.has_only_grown(run, file))
        }
        return self._versions | _fingerprints(copies)

    @contextmanager
    def kept_for(self, run: str) -> Iterator[tuple[Study, list[str]]]:
        """The study, reading the run's copies, and the targets whose files had changed since those."""
        copies = {name: self._kept.keep(run, name, file) for name, file in self._files.items()}
        versions = _fingerprints(copies)
        changed = [name for name, version in versions.items() if version != self._versions[name]]
        try:
            yield self._study.with_paths({name: copy.path for name, copy in copies.items()}), changed
        except Error as error:
            self.name_originals(run, error)
            raise
        # There may have been no room for a copy.
        for name, version in _fingerprints(copies).items():
            if version != versions[name]:
                raise InputError(f"{name}'s file was changed during the run. Run the study again.")

    def with_originals(self, study: Study) -> Study:
        """As a result records it: the copies go when the run ends."""
        return study.with_paths({name: file.path for name, file in self._files.items()})

    def name_originals(self, run: str, error: Error) -> None:
        """Make the message name the user's own files."""
        for file in self._files.values():
            for original, copy in self._kept.copies(run, file).items():
                error.args = (str(error).replace(copy, original),)


def _fingerprints(files: dict[str, SiteFile]) -> dict[str, str]:
    return {name: FileTable(name, file).fingerprint() for name, file in files.items()}
