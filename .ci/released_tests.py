"""Run the tests of earlier releases on today's code. Only a corrected wrong result may fail.

python .ci/released_tests.py [COMMIT ...] [options of pytest]

A test is left out if it uses a private name, or if today's suite or a release run before has it
unchanged, together with the definitions that it uses.
"""

import ast
import importlib
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from itertools import takewhile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
RELEASES = {"7c27f04": "0.2.0", "95b5ff4": "0.1.0"}
PUBLIC_MODULES = ("nx_invertibility", "nx_invertibility.datasets", "nx_invertibility.studies")
# An attribute with an underscore, or a path below a public module, also within a string.
PRIVATE_USE = re.compile(r"\._(?!repr_)[a-z]|nx_invertibility\.(?!datasets |studies )\w+[. ]")
# The files directly in tests/ check a release's own manual, packaging and list of names.
TEST_FILES = "tests/*/**/test_*.py"


def is_private(statement: ast.stmt) -> bool:
    for node in ast.walk(statement):
        module = (node.module or "") if isinstance(node, ast.ImportFrom) else ""
        if module in PUBLIC_MODULES:
            if {alias.name for alias in node.names} - {*importlib.import_module(module).__all__}:
                return True
        elif module.startswith(("nx_invertibility", "benchmarks")):
            return True
    return bool(PRIVATE_USE.search(ast.unparse(statement)))


def defined_names(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return {alias.asname or alias.name for alias in statement.names}
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def with_dependencies(path: Path) -> dict[ast.stmt, list[ast.stmt]]:
    """Map each statement of a file to itself and the statements whose names it needs."""
    statements = ast.parse(path.read_text()).body
    definitions = {name: each for each in statements for name in defined_names(each)}
    needs = {statement: [statement] for statement in statements}
    for needed in needs.values():
        for statement in needed:  # the list grows meanwhile
            # An argument may name a fixture, and pytestmark applies to every test.
            used = (getattr(node, "id", getattr(node, "arg", "")) for node in ast.walk(statement))
            for name in ("pytestmark", *used):
                if name in definitions and definitions[name] not in needed:
                    needed.append(definitions[name])
    return needs


def is_test(statement: ast.stmt) -> bool:
    return getattr(statement, "name", "").startswith(("test_", "Test"))


def fingerprint(needed: list[ast.stmt]) -> str:
    kept = (each for each in needed if not isinstance(each, ast.Import | ast.ImportFrom))
    return "\n".join(map(ast.unparse, kept))


def prune(path: Path, seen: set[str]) -> Counter[str]:
    """Blank what need not or cannot run, so that line numbers stay, and count the tests."""
    lines, counts = path.read_text().split("\n"), Counter[str]()
    for statement, needed in with_dependencies(path).items():
        fate = "private" if any(map(is_private, needed)) else "to run"
        if is_test(statement):
            fate = "unchanged" if fate == "to run" and fingerprint(needed) in seen else fate
            seen.add(fingerprint(needed))
            counts[fate] += 1
        if fate != "to run":
            first = min(
                each.lineno for each in (statement, *getattr(statement, "decorator_list", ()))
            )
            lines[first - 1 : statement.end_lineno] = [""] * (statement.end_lineno - first + 1)
    path.write_text("\n".join(lines) if counts["to run"] else "")
    return counts


def main() -> int:
    commits = list(takewhile(lambda word: not word.startswith("-"), sys.argv[1:]))
    options = sys.argv[1 + len(commits) :]
    os.environ.setdefault("NXI_TEST_DATA", str(CHECKOUT.parent / "shared/data"))
    seen = {
        fingerprint(needed)
        for path in CHECKOUT.glob(TEST_FILES)
        for statement, needed in with_dependencies(path).items()
        if is_test(statement)
    }
    status = 0
    for commit in commits or RELEASES:
        with tempfile.TemporaryDirectory() as folder:
            export = ["git", "-C", CHECKOUT, "archive", commit, ".", ":!nx_invertibility"]
            subprocess.run(
                ["tar", "-xC", folder], input=subprocess.check_output(export), check=True
            )
            paths = sorted(Path(folder).glob(TEST_FILES))
            counts = sum((prune(path, seen) for path in paths), Counter())
            print(f"== {RELEASES.get(commit, commit)}: test functions {dict(counts)}", flush=True)
            if counts["to run"]:
                limit = [
                    "-o",
                    "faulthandler_timeout=300",
                    "-o",
                    "faulthandler_exit_on_timeout=true",
                ]
                command = [sys.executable, "-m", "pytest", "-q", *limit, *options, *paths]
                status |= subprocess.run(command, cwd=folder).returncode
    return status


if __name__ == "__main__":
    sys.exit(main())
