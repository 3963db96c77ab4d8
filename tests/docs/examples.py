"""Finding the examples of the README and the manual, and running them in this process."""

import io
import re
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import pytest
from markdown_it import MarkdownIt

from tests.support.files import shell_words, spatialvb

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
# Its blocks are fragments of the source, which no reader runs.
_ILLUSTRATED = ("architecture.md",)
_NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")
# These need a package index, so test_installing.py runs them in a shell of their own.
INSTALLING = ("python3 -m venv ", ". .venv/bin/activate", "pip install ", "pip wheel ")
# The tutorial's test runs this demo, and tests/group/test_study.py runs it with --study.
_DEMO = "$(BIN)/spatialvb demo $(if $(STUDY),--study) --out demo"
_RECIPES = {"demo": _DEMO, "demo STUDY=1": _DEMO, "test": "$(PYTEST) -m 'not slow'"}


class Example(NamedTuple):
    """One block of code on a page. `section` is the second-level heading above it, or ""."""

    page: str
    section: str
    language: str
    text: str


def examples_in(page, *sections):
    """List a page's blocks of code, less Sphinx's directives, in `sections` if any are named."""
    if page in _ILLUSTRATED:
        return []
    examples, section = [], ""
    tokens = MarkdownIt().parse(PAGES[page].read_text(encoding="utf-8"))
    for position, token in enumerate(tokens):
        if token.type == "heading_open" and token.tag == "h2":
            section = tokens[position + 1].content
        elif token.type in ("fence", "code_block") and not token.info.startswith("{"):
            examples.append(Example(page, section, token.info, token.content))
    return [example for example in examples if not sections or example.section in sections]


def run_examples(examples, names, more=()):
    """Run `examples` in order, and return what each ``spatialvb`` command printed.

    Python runs in the namespace `names`.
    Each command also gets the words in `more`, which must change nothing but the cost.
    Each line of a ``text`` block must be among those that the block above it printed last.
    """
    printed, last = [], ""
    for example in examples:
        if example.language == "json":
            Path("model.json").write_text(example.text)
    for page, _, language, text in examples:
        if language == "python":
            with redirect_stdout(io.StringIO()) as stream:
                exec(text, names)
            last = stream.getvalue()
        elif language == "diff":
            exec("\n".join(line[1:] for line in text.splitlines() if line[:1] != "-"), names)
        elif language == "sh":
            lines = filter(None, text.replace("\\\n", " ").splitlines())
            outputs = [_run_command(line, more) for line in lines]
            printed += [output for output in outputs if output is not None]
            last = printed[-1] if printed else ""
        elif language == "text":
            for line in text.splitlines():
                assert any(_is_like(line, real) for real in last.splitlines()), f"{line}\n\n{last}"
        elif language != "json":  # which is written first, as the commands' model.json
            pytest.fail(f"{page}: nothing runs a block of the language {language!r}:\n{text}")
    return printed


def _run_command(line, more):
    program, *arguments = shell_words(line)
    if program == "spatialvb":
        submits = any(word.startswith("SLURM") for word in arguments)
        return spatialvb(*arguments, *more, *["--dry-run"] * submits).output
    if program == "make":
        rule = re.search(rf"^{arguments[0]}:.*\n\t(.*)", (ROOT / "Makefile").read_text(), re.M)
        assert rule[1] == _RECIPES[" ".join(arguments)]
    elif program == "python":
        subprocess.run([sys.executable, *arguments], check=True)
    else:
        assert line.startswith(INSTALLING), f"Nothing runs this example: {line}"
    return None


def _is_like(shown, real):
    """The same words, and numbers within a tenth, since a threshold magnifies rounding."""
    words = [_NUMBER.sub("#", line).split() for line in (shown, real)]
    numbers = [[float(n.replace(",", "")) for n in _NUMBER.findall(line)] for line in (shown, real)]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=0.1)
