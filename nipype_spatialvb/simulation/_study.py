"""Write a small simulated study in the layouts of BIDS and fMRIPrep."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .._errors import InputError
from ..geometry import Volume
from ..io.files import check_writable, write_json
from ..io.images import write_map
from ..io.tables import write_table
from ..records import Array
from ._images import ellipsoid_space, gaussian_blob
from ._subject import SimulatedSubject, simulate_subject

_SHAPE, _N_SCANS, _TR, _N_RUNS = (20, 24, 16), 120, 2.0, 2
_CELLS = ("face_new", "face_old", "house_new", "house_old")
_MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_DESCRIPTION = {"Name": "Simulated faces and houses", "BIDSVersion": "1.10.0"}
_TRUTH, _PARTICIPANTS = "truth-face_minus_house.nii.gz", "participants.tsv"
_SD_OF_PLACE_MM, _SD_OF_SIZE = 2.0, 0.3


def write_example_study(
    folder: str | os.PathLike[str], *, n_subjects: int = 3, varied: bool = False
) -> Path:
    """Simulate a study, unless `folder` has it already, and return its absolute path.

    Each subject has two runs of the task ``pictures``, whose factors are ``category`` and
    ``novelty``. Faces drive a blob at (-12, 0, 0) mm and houses one at (12, 0, 0), both more when
    they are new. The preprocessed runs are in ``derivatives/fmriprep``.

    If `varied`, each subject's blobs differ in size and place, as a population's do, and
    ``participants.tsv`` has an ``age`` and a ``group``, neither of which has an effect.
    """
    root = Path(os.path.abspath(folder))
    is_alike = len(list(root.glob("sub-*"))) == n_subjects
    is_alike &= not varied or (root / _PARTICIPANTS).exists()
    if (root / "derivatives" / _TRUTH).exists() and is_alike:
        return root
    check_writable(root)
    if root.exists() and any(root.iterdir()):
        raise InputError(f"{root}: the folder is not empty. Give a new one for the example study.")
    root.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".example-", dir=root.parent) as scratch:
        _write_study(Path(scratch, "study"), n_subjects, varied)
        os.replace(Path(scratch, "study"), root)
    return root


def _write_study(root: Path, n_subjects: int, varied: bool) -> None:
    """Simulate every subject's runs, and write the whole study and its true contrast in `root`."""
    space, derived = ellipsoid_space(_SHAPE), root / "derivatives" / "fmriprep"
    derived.mkdir(parents=True)
    write_json(root / "dataset_description.json", _DESCRIPTION)
    write_json(root / "task-pictures_bold.json", {"RepetitionTime": _TR, "TaskName": "pictures"})
    effects = _true_effects(space)
    write_map(derived.parent / _TRUTH, space, (effects[:2] - effects[2:]).mean(axis=0))
    for number in range(1, n_subjects + 1):
        rng = np.random.default_rng(number)
        subject_effects = _true_effects(space, rng) if varied else effects * rng.uniform(0.8, 1.2)
        for run in range(1, _N_RUNS + 1):
            seed = int(rng.integers(2**31))
            subject = simulate_subject(
                shape=_SHAPE,
                n_scans=_N_SCANS,
                tr=_TR,
                conditions=_CELLS,
                effects=subject_effects,
                seed=seed,
            )
            stem = f"sub-{number:02d}/func/sub-{number:02d}_task-pictures_run-{run}"
            _write_events(root / f"{stem}_events.tsv", subject)
            _write_preprocessed(derived / stem, subject, rng)
    if varied:
        ages = np.random.default_rng(0).integers(20, 60, n_subjects).tolist()
        rows = [(f"sub-{n:02d}", age, "ab"[n % 2]) for n, age in enumerate(ages, 1)]
        write_table(root / _PARTICIPANTS, ("participant_id", "age", "group"), rows)


def _true_effects(space: Volume, rng: np.random.Generator | None = None) -> Array:
    """Return the effects of the four conditions, [conditions, voxels], in percent.

    With `rng`, the blobs are moved and scaled at random, as in one member of a population.
    """
    centres, sizes = np.array([[-12.0, 0, 0], [12, 0, 0]]), np.ones(2)
    if rng:
        centres, sizes = rng.normal(centres, _SD_OF_PLACE_MM), rng.normal(sizes, _SD_OF_SIZE)
    blobs = sizes[:, None] * [gaussian_blob(space.positions(), centre, 12) for centre in centres]
    return np.array([peak * blob for blob in blobs for peak in (3.0, 1.5)])


def _write_events(path: Path, subject: SimulatedSubject) -> None:
    """Write a run's BIDS events table, with a column for each of the two factors."""
    rows = [
        (onset, duration, condition.name, *condition.name.split("_"))
        for condition in subject.events.conditions
        for onset, duration in np.column_stack([condition.onsets, condition.durations]).tolist()
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    write_table(path, ("onset", "duration", "trial_type", "category", "novelty"), sorted(rows))


def _write_preprocessed(stem: Path, subject: SimulatedSubject, rng: np.random.Generator) -> None:
    """Write a run's BOLD image, mask and confounds, under the names that fMRIPrep gives them.

    The motion among the confounds is a random walk, which has no part in the data.
    """
    stem.parent.mkdir(parents=True, exist_ok=True)
    space, image = subject.space, f"{stem}_space-MNI152NLin2009cAsym_desc"
    write_map(Path(f"{image}-preproc_bold.nii.gz"), space, subject.series, tr=_TR)
    write_map(Path(f"{image}-brain_mask.nii.gz"), space, np.ones(space.n_voxels), np.uint8)
    motion = np.cumsum(rng.normal(0, 0.01, (_N_SCANS, len(_MOTION))), axis=0).round(5)
    rows = np.column_stack([motion, np.arange(_N_SCANS) == 0]).tolist()
    header = (*_MOTION, "non_steady_state_outlier00")
    write_table(Path(f"{stem}_desc-confounds_timeseries.tsv"), header, rows)
