from tests.cli.conftest import run, study
from tests.federation.conftest import net, no_proxy

__all__ = ["net", "no_proxy", "run", "study"]
