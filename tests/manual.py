"""Run the examples of a page of the manual."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt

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


def run(page):
    """The variables that the page's examples leave."""
    names = {}
    for example in examples(page):
        if isinstance(example, str):
            exec(example, names)
        else:
            assert main(example) == 0, example
    plt.close("all")
    return names
