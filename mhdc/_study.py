"""A study file, as users hold it."""

import os

from mhdc_core.study import study as core


class Study:
    """What to estimate, and where each site's file is. Get one from `Study.load`, and give it to `fit`."""

    def __init__(self, _checked: core.Study) -> None:
        self._checked = _checked

    @staticmethod
    def load(path: str | os.PathLike[str], data: str | os.PathLike[str] | None = None) -> "Study":
        """Read a study file. Its data files are in the folder `data`, by default beside it."""
        return Study(core.Study.load(path, data))

    def __repr__(self) -> str:
        study, targets = self._checked, ", ".join(self._checked.targets)
        return f"<mhdc.Study {study.plan.formula!r} for {targets}, from {', '.join(study.sources)}>"
