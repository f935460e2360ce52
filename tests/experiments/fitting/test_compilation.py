import subprocess
import sys

from tests.support import until

KERNELS = """
import os, sys, time
import numba
from experiments.fitting.compilation import is_compiling

def gate(): ...

@numba.extending.overload(gate)
def while_compiling():
    open("compiling", "w")
    while not os.path.exists("open"):
        time.sleep(0.05)
    return lambda: 0

@numba.njit(cache=True)
def slow():
    return gate()

@numba.njit(cache=True)
def quick():
    return 0

is_compiling()
sys.exit(globals()[sys.argv[1]]())
"""


def test_processes_that_share_a_cache_compile_different_kernels_at_once(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    slow = subprocess.Popen([sys.executable, "kernels.py", "slow"], cwd=tmp_path)
    try:
        until((tmp_path / "compiling").exists)
        quick = subprocess.run([sys.executable, "kernels.py", "quick"], cwd=tmp_path, timeout=240)
        assert (quick.returncode, slow.poll()) == (0, None)
    finally:
        (tmp_path / "open").touch()
    assert slow.wait(240) == 0
