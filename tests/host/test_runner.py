"""``lmp-savib run`` must read an input as a LAMMPS with the PYTHON package does, which is the reference here."""

import sys
from dataclasses import replace

import pytest

from tests.support.launch import DEBIAN, PYPI, execute, tungsten

SPY = '''
python spy input 1 SELF format p here """
from lmp_savib.host.engine import Engine
def spy(lmp):
    engine = Engine.of(lmp)
    if engine.setting("world_rank") == 0:
        with open("trace", "a") as trace:
            print("spy", engine.step, file=trace)  # $x and # stay as they are
"""
'''
FILES = {
    "inner.lmp": """
variable j loop 2
label again
print "inner $i $j" append trace
python spy invoke
next j
jump SELF again
""",
    "show.py": """
import os
def show(*values):
    if os.environ.get("PMI_RANK", "0") == "0":
        with open("trace", "a") as trace:
            print(values, file=trace)
""",
    "last.lmp": """
print "skipped" append trace
label here
python spy invoke
quit 7
print "after quit" append trace
""",
}
TOUR = f"""
{tungsten()}
{SPY}
variable half equal 2.5
variable style string python/invoke
variable call string "python spy invoke"
python show input 4 v_half v_word 3 v_half format fsis file show.py
python show invoke

fix spy all ${{style}} $(2*5) &
    end_of_step spy
run 0
run 25
minimize 0 0 15 15
run 10
run 10 pre no post no
variable i index a b
label outer
  include inner.lmp
  if "$i == a" then "python spy invoke" "print 'then' append trace" &
  elif "$i == c" "print 'never' append trace" &
  else "${{call}}" "if '1 > 0' then 'include inner.lmp'" "print 'else' append trace"
  next i
jump SELF outer
if "1 > 2" then "python spy invoke"
if "2 > 1" then "jump SELF over" "print 'jumped over' append trace"
print "${{undefined}}"
label over
fix spy all python/invoke 4 end_of_step spy
run 8
unfix spy
run 20
run 7 every 3 "python spy invoke" "print 'piece' append trace"
run 112 upto pre no post no every 4 "python spy invoke"
fix spy all python/invoke 1 end_of_step spy
clear
{tungsten()}
run 3
python spy input 1 SELF format p exists
jump last.lmp here
"""


# The runner on a library of 2021, which lacks several of the calls that it prefers.
OLD_LIBRARY = """
import ctypes, sys
from lmp_savib.host.engine import Engine
from lmp_savib.host.runner import Runner
library = ctypes.CDLL("liblammps.so.0", ctypes.RTLD_GLOBAL)
library.lammps_open_no_mpi.restype = ctypes.c_void_p
flags = (ctypes.c_char_p * len(sys.argv))(*map(str.encode, sys.argv))
sys.exit(Runner(Engine(library, library.lammps_open_no_mpi(len(flags), flags, None))).run("in.test"))
"""
OLD = replace(DEBIAN, name="old", program=(sys.executable, "-c", OLD_LIBRARY))


def test_control_flow_and_python_commands_match_the_python_package(tmp_path):
    traces = []
    for build, ranks in ((DEBIAN, 1), (PYPI, 2), (OLD, 1)):
        folder = tmp_path / build.name
        folder.mkdir()
        for name, text in FILES.items():
            (folder / name).write_text(text)
        job = build.run(folder, TOUR, "-var", "word", "hello", ranks=ranks, check=False)
        assert job.status == 7, job.out[-2000:] + job.err
        traces.append((folder / "trace").read_text().splitlines())
    assert traces[1] == traces[0]
    assert traces[2] == traces[0]
    assert traces[0][:3] == ["(2.5, 'hello', 3, '2.5')", "spy 10", "spy 20"]
    assert traces[0].count("piece") == 3


def test_standard_input_may_loop(tmp_path):
    source = 'variable i loop 3\nlabel top\nprint "pass $i"\nnext i\njump SELF top\n'
    job = execute(PYPI.command(2), tmp_path, stdin=source)
    assert job.lines("pass") == ["pass 1", "pass 2", "pass 3"]


ONE_RANK_FAILS = '''python f input 1 SELF format p here """
from mpi4py import MPI
def f(lmp):
    1 / (1 - MPI.COMM_WORLD.rank)
"""
fix f all python/invoke 1 end_of_step f
run 5'''


@pytest.mark.parametrize(
    ("included", "expected"),
    [
        ("\nnonsense 1", ["part.lmp, line 2", "Unknown command"]),
        ("jump SELF nowhere", ["part.lmp, line 1", "no label 'nowhere'"]),
        ("include absent.lmp", ["part.lmp, line 1", "Cannot read absent.lmp"]),
        ("python savib invoke", ["line 1", "has defined 'savib'"]),
        ('\npython f here """\nx = 1\ny = z\n"""', ['"part.lmp", line 4', "NameError"]),
        ("variable x python f", ["PYTHON package"]),
        (ONE_RANK_FAILS, ['"part.lmp", line 4', "ZeroDivisionError"]),
    ],
    ids=["lammps", "label", "file", "function", "python", "python variable", "one rank"],
)
def test_an_error_is_told_once_with_its_place(tmp_path, included, expected):
    (tmp_path / "part.lmp").write_text(included)
    job = PYPI.run(tmp_path, tungsten() + 'include part.lmp\nprint "went on"', ranks=2, check=False)
    assert job.status != 0
    assert len(job.errors) == 1
    assert all(words in job.err for words in expected), job.err
    assert "went on" not in job.out


@pytest.mark.parametrize("flags", [["-in", "absent"], ["-nonsense"]])
def test_bad_flags_are_told_without_a_traceback(tmp_path, flags):
    job = execute([*PYPI.command(2), *flags], tmp_path, check=False)
    assert job.status != 0
    assert flags[-1] in job.err
    assert "Traceback" not in job.err


def test_mpi_is_started_with_no_more_support_for_threads_than_lmp_needs(tmp_path):
    code = 'from mpi4py import MPI\ndef level():\n    print("LEVEL", MPI.Query_thread() <= MPI.THREAD_FUNNELED)'
    level = f'python level here """\n{code}\n"""\n'
    assert "LEVEL True" in PYPI.run(tmp_path, level + "python level invoke\n").out
