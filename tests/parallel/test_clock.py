"""The clock that leaves suspensions out of a leg's time limit. Each bound holds at any machine speed."""

import signal
import subprocess
import sys
import time

# It runs the line that is put in, and then prints the seconds that the clock has left out.
SCRIPT = """
import ctypes, sys, time
from hpcring.parallel.clock import RunningClock
clock = RunningClock()
print(flush=True)
{}
time.sleep(0.5)
print(time.monotonic() - clock.now())
"""


def test_it_stands_still_while_the_process_is_stopped():
    line = [sys.executable, "-c", SCRIPT.format("sys.stdin.read()")]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        job.stdout.readline()
        job.send_signal(signal.SIGSTOP)
        time.sleep(2.5)
        job.send_signal(signal.SIGCONT)
        assert float(job.communicate(timeout=60)[0]) > 2


def test_it_runs_on_while_a_library_holds_pythons_lock():
    line = [sys.executable, "-c", SCRIPT.format("ctypes.PyDLL(None).sleep(3)")]
    assert float(subprocess.check_output(line, timeout=60)) < 2
