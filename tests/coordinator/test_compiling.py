import os
import subprocess
import sys

AGENT = """
import sys
from pathlib import Path
import numba
from mhdc_site.compiling import share_compiler_lock

@numba.njit(cache=True)
def twice(x):
    return 2 * x

share_compiler_lock(Path(__file__).with_suffix(".lock"))
print("ready", flush=True)
sys.stdin.read()
assert twice(2) == 4
print(sum(twice.stats.cache_misses.values()))
"""


def test_agents_that_need_a_loop_together_compile_it_once(tmp_path):
    (script := tmp_path / "agent.py").write_text(AGENT)
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with (
        subprocess.Popen([sys.executable, script], env=environment, **options) as one,
        subprocess.Popen([sys.executable, script], env=environment, **options) as other,
    ):
        assert [agent.stdout.readline() for agent in (one, other)] == [b"ready\n"] * 2
        one.stdin.close()
        other.stdin.close()
        assert sorted(int(agent.stdout.read()) for agent in (one, other)) == [0, 1]
