from tests.coordinator.conftest import net, no_proxy
from tests.mhdc.cli.conftest import run, study

__all__ = ["net", "no_proxy", "run", "study"]
