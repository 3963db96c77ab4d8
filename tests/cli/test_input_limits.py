"""Input past each limit is refused by the command, in a process that may use 2 GB."""

import gzip
import io
import json
import os
import struct
import subprocess
import sys
import zipfile

import nibabel as nib
import numpy as np
import pytest
from scipy.io import savemat

from tests.support.designs import cells
from tests.support.files import DATA, save_image, save_text

PROGRAM = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
from click.testing import CliRunner
from nipype_spatialvb.cli import main
commands = json.load(sys.stdin)
results = [CliRunner().invoke(main, words, catch_exceptions=False) for words in commands]
json.dump([(result.exit_code, result.output) for result in results], open("results.json", "w"))
"""
PLAIN = "fit bold.nii --events events.tsv"
CASES = {
    "fit wide.nii --events events.tsv": "voxels in a volume are over the limit of 134,217,728",
    "fit long.nii --events events.tsv": "scans are over the limit of 50,000",
    "fit terabyte.nii.gz --events events.tsv": "its header promises 1,048,576,000,352 bytes",
    "fit zeros.nii.gz --events events.tsv": "the limit here is 2.0 GB",
    f"{PLAIN} --mask wide.nii --resample-mask": "limit of 134,217,728",
    "fit bold.nii --events bytes.tsv": "bytes are over the limit of 100,000,000",
    "fit bold.nii --events lines.tsv": "lines are over the limit of 200,000",
    "fit bold.nii --events line.tsv": "in a line are over the limit of 1,000,000",
    "fit bold.nii --events events.1D": "events are over the limit of 200,000",
    "fit bold.nii --events conditions.tsv": "conditions are over the limit of 1,000",
    "fit bold.nii --events bomb.mat": "values are over the limit of 5,000,000",
    "fit bold.nii --events claim.mat": "truncated or damaged",
    f"{PLAIN} --confounds columns.tsv": "columns are over the limit of 10,000",
    f"{PLAIN} --confounds cells.tsv": "cells are over the limit of 5,000,000",
    f"{PLAIN} --confounds confounds.tsv": "confounds are over the limit of 2,000",
    "fit bold.nii --design confounds.tsv": "task regressors are over the limit of 1,000",
    "fit bold.nii --design X.1D": "scans in a run are over the limit of 50,000",
    f"{PLAIN} --basis fourier --basis-order 100": "task regressors are over the limit of 1,000",
    f"{PLAIN} --basis fir --basis-order 1000000": "an order from 1 to 100",
    f"{PLAIN} --ar-order 1000000000": "lags are over the limit of 100",
    f"{PLAIN} --ar-order 90": "too few",
    f"{PLAIN} --method mcmc --chains 1000000000": "the limit here is 2.0 GB",
    f"{PLAIN} --contrast x={'a+' * 50_000}a": "longer than 100,000",
    f"{PLAIN} --contrast x={'(' * 51}a{')' * 51}": "deeper than 50",
    f"compare huge.npz {DATA / 'fit-version1.npz'}": "huge.npz: this is not a complete fit",
}


def header(shape):
    header = nib.Nifti2Header() if max(shape) > 30_000 else nib.Nifti1Header()
    header.set_data_shape(shape)
    header["vox_offset"] = len(header.binaryblock) + 4
    return header.binaryblock + bytes(4)


def write_images():
    save_image("bold.nii", np.random.default_rng(0).normal(100, 1, (4, 4, 4, 100)), tr=2)
    save_text("wide.nii", header((10_000, 10_000, 10_000, 1)))
    save_text("long.nii", header((2, 2, 2, 10**11)))
    save_text("terabyte.nii.gz", gzip.compress(header((256, 256, 200, 20_000))))
    zeros = gzip.compress(bytes(4 * 512**2 * 16))
    save_text("zeros.nii.gz", gzip.compress(header((512, 512, 512, 2))) + 64 * zeros)


def write_tables():
    for name, count in (("events.tsv", 6), ("conditions.tsv", 1001)):
        rows = "".join(f"{30 * n % 190}\t1\t{n or 'a'}\n" for n in range(count))
        save_text(name, "onset\tduration\ttrial_type\n" + rows)
    os.truncate(save_text("bytes.tsv", ""), 10**12)
    save_text("lines.tsv", "\n" * 10**7), save_text("line.tsv", "1" * 10**7)
    save_text("events.1D", ("1 " * 100_000 + "\n") * 3)
    save_text("columns.tsv", "1\t" * 10_001), save_text("cells.tsv", ("1\t" * 999 + "1\n") * 5001)
    save_text("confounds.tsv", "\t".join(f"c{n}" for n in range(2001)) + "\n" + "1\t" * 2001)
    save_text("X.1D", '# ColumnLabels = "a"\n# ColumnGroups = "1"\n# NRowFull = "1000000000000"\n1')


def write_archives():
    savemat(
        stream := io.BytesIO(), {"names": cells("a"), "onsets": cells(1), "durations": cells(1)}
    )
    content, zeros = stream.getvalue(), cells(np.zeros(10**7, np.uint8))
    savemat("bomb.mat", {"names": cells("a"), "onsets": zeros, "durations": 1}, do_compression=True)
    save_text("claim.mat", content[:160] + struct.pack("<II", 10**6, 10**6) + content[168:])
    with zipfile.ZipFile("huge.npz", "w") as archive, archive.open("header.npy", "w") as member:
        claim = {"descr": "|u1", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(member, claim)


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("limits"))
        patch.setenv("OPENBLAS_NUM_THREADS", "1")  # each thread reserves address space
        write_images(), write_tables(), write_archives()
        commands = json.dumps([[*case.split(), "--out", "out"] for case in CASES])
        subprocess.run([sys.executable, "-c", PROGRAM], input=commands, text=True, check=True)
    (folder / "bytes.tsv").unlink()
    return dict(zip(CASES, json.loads((folder / "results.json").read_text()), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case[:70])
def test_refused_with_the_limit(outcomes, case):
    status, output = outcomes[case]
    assert CASES[case] in output
    assert status == 2
    assert "Read " not in output
    assert len(output) < 1500
