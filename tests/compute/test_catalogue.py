"""The catalogue and the cache's key cover every kernel."""

import ast
from pathlib import Path
from pkgutil import resolve_name

import numba
import numpy as np
import pytest

from nipype_spatialvb.compute import envelope_from
from nipype_spatialvb.compute._cache_folder import PACKAGE, kernel_sources
from nipype_spatialvb.compute._catalogue import kernel_sets, numba_signature
from tests.compute.catalogue import calls_made, describe


@pytest.mark.slow
def test_analyses_call_exactly_the_kernels_that_are_listed():
    assert calls_made() == kernel_sets(), "Run: python -m tests.compute.catalogue"


def test_a_described_argument_gets_the_type_that_numba_gives_it():
    table = np.ones((3, 4), np.float32)
    numbers = (1, 0.5, True, np.float32(2))
    rng, envelope = np.random.default_rng(0), envelope_from(np.zeros(3, int))
    arguments = (table, table.T, table[:, ::2], table[:, 0], numbers, rng, envelope, None)
    assert numba_signature(describe(arguments)) == tuple(map(numba.typeof, arguments))


def test_the_key_covers_each_kernel_and_the_constants_that_it_reads():
    keyed = set(kernel_sources())
    sources = {path: path.read_text() for path in PACKAGE.rglob("*.py")}
    definitions = {
        (target.id, path)
        for path, text in sources.items()
        for statement in ast.parse(text).body
        if isinstance(statement, ast.Assign)
        for target in ast.walk(statement.targets[0])
        if isinstance(target, ast.Name)
    }
    constants = {name for name, _ in definitions if name.isupper()}
    keyed_constants = {name for name, path in definitions if path in keyed}
    for path, text in sources.items():
        if "\n@kernel\n" in text:
            assert path in keyed
            module = Path(PACKAGE.name, path.relative_to(PACKAGE)).with_suffix("")
            for value in vars(resolve_name(".".join(module.parts))).values():
                if code := getattr(getattr(value, "__wrapped__", None), "__code__", None):
                    assert constants & set(code.co_names) <= keyed_constants, value
