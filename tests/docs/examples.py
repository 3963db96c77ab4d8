"""Finding the examples of the README and the manual, and running them in this process."""

import re
from itertools import dropwhile
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from tests.support.files import shell_words, spatialvb

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
_NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")
# These need a network, and `make wheel-check` does the like.
_INSTALLING = ("python3 -m venv ", ". .venv/bin/activate", "pip install ", "pip wheel ")


def examples_in(page):
    """(language, text) of every block of code, less Sphinx's directives."""
    tokens = MarkdownIt().parse(PAGES[page].read_text(encoding="utf-8"))
    blocks = [token for token in tokens if token.type in ("fence", "code_block")]
    found = [(block.info, block.content) for block in blocks if not block.info.startswith("{")]
    # Output with no command above it is an illustration.
    return list(dropwhile(lambda example: example[0] == "text", found))


def run_examples(page, names):
    """Python runs in `names`. Returns what each ``spatialvb`` command printed."""
    printed = []
    for language, text in examples_in(page):
        if language == "python":
            exec(text, names)
        elif language == "diff":
            exec("\n".join(line[1:] for line in text.splitlines() if line[:1] != "-"), names)
        elif language == "sh":
            lines = filter(None, text.replace("\\\n", " ").splitlines())
            printed += [output for line in lines if (output := _run_command(line)) is not None]
        elif language == "text":
            for line in text.splitlines():
                assert any(_is_like(line, real) for real in printed[-1].splitlines()), printed[-1]
        else:
            pytest.fail(f"{page}: nothing runs a block of the language {language!r}:\n{text}")
    return printed


def _run_command(line):
    program, *arguments = shell_words(line)
    if program == "spatialvb":
        submits = any(word.startswith("SLURM") for word in arguments)
        return spatialvb(*arguments, *["--dry-run"] * submits).output
    if program == "make":
        assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
    else:
        assert line.startswith(_INSTALLING), f"Nothing runs this example: {line}"
    return None


def _is_like(shown, real):
    """The same words, and numbers within a tenth, since a threshold magnifies rounding."""
    words = [_NUMBER.sub("#", line).split() for line in (shown, real)]
    numbers = [[float(n.replace(",", "")) for n in _NUMBER.findall(line)] for line in (shown, real)]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=0.1)
