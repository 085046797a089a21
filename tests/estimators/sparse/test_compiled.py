import os
import subprocess
import sys

PROGRAM = """
from estimators.sparse.compiled import kernel

@kernel
def twice(number):
    return 2 * number

@kernel
def four_times(number):
    return twice(twice(number))

print(four_times(3), sum(four_times._compiled.stats.cache_hits.values()))
"""


def test_of_two_processes_that_start_together_one_compiles_and_one_loads(tmp_path, pytestconfig):
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = os.environ | {"PYTHONPATH": str(pytestconfig.rootpath)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, str(tmp_path / "program.py")]
    both = [subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) for _ in range(2)]
    printed = sorted(each.communicate()[0].split() for each in both)
    assert printed == [[b"12", b"0"], [b"12", b"1"]]


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path, pytestconfig):
    (tmp_path / "program.py").write_text(PROGRAM)
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file, so that not even an administrator can make a folder of it
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    environment = os.environ | places | {"PYTHONPATH": str(pytestconfig.rootpath)}
    printed = subprocess.check_output([sys.executable, tmp_path / "program.py"], env=environment)
    assert printed.split() == [b"12", b"0"]
