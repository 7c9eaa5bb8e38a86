"""Ctrl-C, sent to a real process whose command is in the middle of writing."""

import signal
import subprocess
import sys

import pytest

PROGRAM = """
import hashlib, signal, sys, threading, time
from pathlib import Path
from mcs_hybrid.cli import app, main
from mcs_hybrid.outputs import atomic_folder, atomic_file

def busy():
    print("busy", flush=True)

def sleep():
    busy()
    time.sleep(600)

def block_in_a_library():
    busy()
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)

def swallow_the_interrupt():
    try:
        sleep()
    except KeyboardInterrupt:
        time.sleep(600)

def raise_another_error():
    try:
        sleep()
    except KeyboardInterrupt:
        raise RuntimeError("damaged") from None

def leave_a_thread():
    threading.Thread(target=time.sleep, args=(600,)).start()
    sleep()

@app.app.command()
def write(how: str):
    with atomic_file(Path("old.csv")) as stream, atomic_folder(Path("new/results")) as draft:
        stream.write(b"half")
        (draft / "a.csv").write_text("half")
        globals()[how]()

signal.signal(signal.SIGINT, signal.default_int_handler)  # A suite in the background ignores it.
main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    "how",
    [
        "sleep",
        "block_in_a_library",
        "swallow_the_interrupt",
        "raise_another_error",
        "leave_a_thread",
    ],
)
def test_ctrl_c_ends_a_command_quietly_and_leaves_nothing(how, tmp_path):
    (tmp_path / "old.csv").write_text("whole")
    command = [sys.executable, "-c", PROGRAM, "write", how]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "busy\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.1)
            process.send_signal(signal.SIGINT)
            assert (process.wait(60), process.stderr.read().strip()) == (130, "")
        finally:
            process.kill()
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"old.csv": "whole"}
