"""The entry point: load the command, and turn errors into a message and an exit status."""

import os
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

import click

import nx_invertibility
from nx_invertibility.wording import printable

# The summaries are kept here so that --help does not have to import every command.
COMMANDS = {
    "demo": "Walk through the paper's eleven-node example.",
    "check": "Say whether the sensors can reconstruct the inputs.",
    "sensors": "Choose the fewest or cheapest sensors, or a redundant set.",
    "inputs": "Find as many inputs as can be told apart.",
    "isolate": "Say which places can be told apart, or choose sensors that do so.",
    "design": "Predict the error, and choose sensors to lower it.",
    "reconstruct": "Estimate the unknown inputs from measurements.",
    "locate": "Find where a model is wrong, from data that it does not fit.",
    "repair": "Suggest the reaction or the value that a model lacks.",
    "study": "Estimate how often a network is invertible.",
    "info": "Show how a file is read.",
    "convert": "Write a network in another format.",
}
# Every other command is in the module of its own name.
_SHARED_MODULES = {"info": "network_files", "convert": "network_files"}

NOT_INVERTIBLE = 1
BAD_INPUT = 2
INTERRUPTED = 130
PIPE_CLOSED = 141


def _reject_repeated_options(command: click.Command, args: list[str]) -> None:
    """Reject an option that is given twice; click would silently keep only the last value."""
    given = [word.partition("=")[0] for word in args]
    for option in command.params:
        takes_value = isinstance(option, click.Option) and not option.is_flag
        if takes_value and sum(map(given.count, option.opts)) > 1:
            raise click.UsageError(
                f"{option.opts[0]} is given twice. Give it once, with commas between the values."
            )


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = import_module(f"{__package__}.commands.{_SHARED_MODULES.get(cmd_name, cmd_name)}")
        command: click.Command = getattr(module, f"{cmd_name}_command")
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, args = super().resolve_command(ctx, args)
        if command is not None:
            _reject_repeated_options(command, args)
        return name, command, args

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


def _print_version(context: click.Context, _: click.Parameter, is_requested: bool) -> None:
    if not is_requested:
        return
    from nx_invertibility.kernels import is_compiled

    kernels = (
        "kernels compiled"
        if is_compiled()
        else "kernels not compiled: the same answers, but up to tens of times slower; "
        "reinstall with a C compiler for full speed"
    )
    click.echo(f"nx-invertibility {nx_invertibility.__version__} ({kernels})")
    context.exit()


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version, and whether the kernels are compiled.",
)
def group() -> None:
    """Can a network's unknown inputs be reconstructed, and where should the sensors go?

    Exit status: 0 invertible or done, 1 not invertible, 2 bad input.

    \b
    Example:
      nx-invertibility check network.txt --inputs x3,x5 --sensors x4,x6
    """


def _print_message(kind: str, message: object) -> None:
    click.echo(f"{kind}: {printable(' '.join(str(message).splitlines()))}", err=True)


def _report_error(error: Exception) -> int:
    """Report an error that the user can fix, and return its exit status. Re-raise bugs."""
    from networkx import NetworkXException

    from nx_invertibility.errors import NotInvertibleError

    if isinstance(error, NotInvertibleError):
        click.echo(printable(str(error), "\n"), err=True)
        return NOT_INVERTIBLE
    if isinstance(error, OSError) and error.filename is not None:
        _print_message("error", f"{error.filename}: {error.strerror}. Check the path.")
    elif isinstance(error, MemoryError):
        _print_message("error", "Out of memory. Try a smaller problem or a larger machine.")
    elif isinstance(error, ValueError | OSError | ImportError | NetworkXException):
        _print_message("error", error)
    else:
        raise error
    return BAD_INPUT


@contextmanager
def _one_line_warnings() -> Iterator[None]:
    """Print each warning as one line. The setting is global, so only the main thread changes it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _print_message("warning", message)
        yield


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        with _one_line_warnings():
            args = list(sys.argv[1:] if arguments is None else arguments)
            with group.make_context("nx-invertibility", args) as context:
                group.invoke(context)
        return 0
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return BAD_INPUT
    except click.ClickException as error:
        usage = getattr(error, "ctx", None)
        hint = f" See '{usage.command_path} --help'." if usage else ""
        _print_message("error", error.format_message() + hint)
        return BAD_INPUT
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout once more on exit, which would print a second error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        return _report_error(error)
