"""Run the examples of the README and the manual, page by page, on the example survey."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import daskxi as dx
from daskxi.cli.main import main

ROOT = Path(__file__).parents[1]
# A block that needs a cluster or another package follows a comment that says so.
BLOCK = re.compile(r"(<!-- not run.*?-->\n+)?```(python|sh)\n(.*?)```", re.DOTALL)


def examples(page):
    found = []
    for skipped, language, code in BLOCK.findall(page.read_text()):
        if not skipped and language == "python":
            found.append(code)
        elif not skipped:
            commands = [
                shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()
            ]
            found += [
                words[1:] for words in commands if words[:1] == ["daskxi"] and "demo" not in words
            ]
    return found


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if examples(page)]


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    assert main(["demo", "--write-survey", str(folder)]) == 0
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, survey, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(survey, tmp_path / "survey"))
    names = {}
    for example in examples(page):
        if isinstance(example, str):
            exec(example, names)
        else:
            assert main(example) == 0, example
    plt.close("all")


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs/api.md").read_text()
    for name in set(dx.__all__) - {"__version__"}:
        assert getattr(dx, name).__doc__
        assert re.search(rf":: daskxi\.{name}\n", reference), name
