"""What all commands have in common."""

import os
import signal
import subprocess
import sys

import pytest

from nx_invertibility.cli.main import COMMANDS, group

PROGRAM = [sys.executable, "-m", "nx_invertibility"]
HEAVY = {"sympy", "matplotlib", "pandas", "casadi", "libsbml", "igraph", "scipy", "pooch", "joblib"}


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_and_json(cli, name):
    status, out, _ = cli(name, "--help")
    assert status == 0
    assert f"nx-invertibility {name}" in out.partition("Example")[2]
    assert "--json" in out


def loaded_by(*arguments):
    program = (
        "import sys; from nx_invertibility.cli.main import main; main(sys.argv[1:]);"
        "print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
    )
    return set(done.stderr.split())


def test_the_overview_loads_neither_networkx_nor_numpy():
    loaded = loaded_by("--help")
    assert "click" in loaded
    assert not loaded & {"networkx", "numpy"}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_starts_without_heavy_libraries(name):
    loaded = loaded_by(name, "--help")
    assert group.get_command(None, name).callback.__module__ in loaded
    assert not loaded & HEAVY


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*PROGRAM, "demo"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_ctrl_c_ends_with_one_line(tmp_path):
    os.mkfifo(pipe := tmp_path / "network.txt")
    process = subprocess.Popen(
        [*PROGRAM, "inputs", pipe],
        stderr=subprocess.PIPE,
        # A test run in the background inherits "ignore".
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with pipe.open("w"):  # returns once the command is reading
        process.send_signal(signal.SIGINT)
    assert (process.communicate()[1], process.returncode) == (b"Interrupted.\n", 130)
