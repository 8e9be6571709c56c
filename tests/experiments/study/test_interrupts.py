import subprocess
import sys

import pytest

# A test run in the background inherits Ctrl-C switched off.
PREAMBLE = """
import signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
from experiments.cli import main
def press():
    signal.raise_signal(signal.SIGINT)
"""
IN_AN_IMPORT = """
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            sys.meta_path.remove(self)
            press()
sys.meta_path.insert(0, Finder())
"""
IN_THE_COMMAND = """
import experiments.dataset
class Finalised:
    def __del__(self):
        press()
def swallowed():
    try:
        press()
    except BaseException:
        pass
def converted():
    try:
        press()
    except KeyboardInterrupt:
        raise RuntimeError("as a C library might") from None
def run(settings):
    {statement}
    for _ in range(3000):
        time.sleep(0.01)
    print("it went on")
experiments.dataset.run = run
"""


@pytest.mark.parametrize(
    "script",
    [
        *(IN_AN_IMPORT.format(module=module) for module in ("tyro", "numba")),
        *(IN_THE_COMMAND.format(statement=statement) for statement in ("Finalised()", "swallowed()", "converted()")),
    ],
    ids=["tyro", "numba", "finaliser", "swallowed", "converted"],
)
def test_ctrl_c_ends_with_one_line_wherever_it_lands(script, tmp_path):
    command = [sys.executable, "-c", PREAMBLE + script + "sys.exit(main())", "dataset", "--out", tmp_path]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (130, "", "battbench dataset: interrupted\n")
