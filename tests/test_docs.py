"""Every example in the README and the manual runs, and prints what the page says.

A page's ``pycon``, ``python`` and ``console`` blocks run in order, in a copy of docs/examples.
Datasets are put into the download cache beforehand, so nothing is downloaded. With
NXI_UPDATE_PICTURES=1, the pictures that the examples save replace those of the same name in
docs/images. The gallery is not run here, but by the site's build.
"""

import doctest
import gzip
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from nx_invertibility.datasets.repositories import REPOSITORIES

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(pycon|python|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
DATASET = re.compile(rf"\b(?:{'|'.join(REPOSITORIES)}):[\w./-]+")
# A line of output that starts with a dataset's name downloads nothing.
LISTED_DATASET = re.compile(rf"^{DATASET.pattern}", re.MULTILINE)
# Each dataset's path in the download cache, and its copy in the folder of test data.
CACHED = {
    "biomodels:BIOMD0000000010": (
        "biomodels/BIOMD0000000010.xml",
        "models/sbml/BIOMD0000000010_Kholodenko2000.xml",
    ),
    "bigg:e_coli_core": ("bigg/e_coli_core.xml.gz", "models/bigg/e_coli_core.xml"),
    "paper:C.elegans": ("newman/celegansneural.gml", "networks/gml/celegansneural.gml"),
}


def fill_cache(code, cache, request):
    for name in set(DATASET.findall(LISTED_DATASET.sub("", code))):
        assert name in CACHED, f"The example would download {name}. Add it to CACHED."
        cached, copy = CACHED[name]
        content = (request.getfixturevalue("data") / copy).read_bytes()
        (cache / cached).parent.mkdir(parents=True, exist_ok=True)
        (cache / cached).write_bytes(gzip.compress(content) if cached.endswith(".gz") else content)


def run_console(block):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, _, expected = step.partition("\n")
        done = subprocess.run(
            command,
            shell=True,
            env=os.environ | {"PATH": path},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode in (0, 1) or "error:" in expected, f"$ {command}\n{done.stdout}"
        assert "Traceback" not in done.stdout, f"$ {command}\n{done.stdout}"
        if expected:
            matches = doctest.OutputChecker().check_output(expected, done.stdout, FLAGS)
            assert matches, f"$ {command}\n{done.stdout}"


def run_pycon(block, names, page):
    example = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
    report = []
    runner = doctest.DocTestRunner(optionflags=FLAGS)
    assert runner.run(example, out=report.append, clear_globs=False).failed == 0, "".join(report)
    names.update(example.globs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    code = "".join(block for _, block in blocks)
    # The README's examples run in the checkout, and the manual's in the folder of examples.
    examples = tmp_path / "docs/examples" if page.parent == ROOT else tmp_path
    shutil.copytree(ROOT / "docs/examples", examples, dirs_exist_ok=True)
    fill_cache(code, tmp_path / "cache", request)
    monkeypatch.setenv("NXI_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, block in blocks:
        if language == "console":
            run_console(block)
        elif language == "pycon":
            run_pycon(block, names, page)
        else:
            exec(compile(block, str(page), "exec"), names)
    if os.environ.get("NXI_UPDATE_PICTURES") == "1":
        for picture in tmp_path.glob("*.png"):
            if f"images/{picture.name}" in page.read_text("utf-8"):
                shutil.copy(picture, ROOT / "docs/images")
