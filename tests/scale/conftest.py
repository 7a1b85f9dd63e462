from tests.cli.conftest import run, study

__all__ = ["run", "study"]
