"""The commands that both checkouts run.

A job is a name and some commands, which together fill the folder of that name. In a command,
``{out}`` stands for that name and ``{in}`` for the folder of the simulated inputs. A path that
starts with another job's name reads that job's results.
"""

from collections.abc import Iterator
from pathlib import Path

Job = tuple[str, list[str]]

METHODS = ("adaptive", "vb", "joint", "diffusion", "svglm", "ssglm", "mcmc", "svaro")
VARIANTS = (
    "--method vb --prior wgl --ar-prior gmrf --slicewise --basis canonical+time --scaling voxel",
    "--method vb --prior loreta --ar-order 1 --conditioned-scans 4 --high-pass 90",
    "--method vb --prior uninformative --ar-prior tissue --tissue-labels {in}/tissues.nii",
    "--method joint --prior matern --ar-order 0",
    "--method adaptive --basis fir --basis-order 4 --ar-prior shrinkage --seed 3",
    "--method diffusion --prior euclidean --slicewise --eigenmodes 0.1 --kernel-at 17 21 0",
    "--method diffusion --prior shrinkage --ar-order 2",
    "--method ssglm --constants paper --slicewise --ar-order 1",
    "--method svaro --prior ugl --ising-sparsity -2 --chains 1 --max-iterations 30",
)


def all_jobs(real_data: Path | None) -> dict[str, list[str]]:
    """Return each job's commands by its name. A job comes after those whose results it reads."""
    on_real_data = _real_data_jobs(real_data) if real_data else ()
    return dict([*_demo_jobs(), *_surface_jobs(), *_group_jobs(), *_study_jobs(), *on_real_data])


def _demo_jobs() -> Iterator[Job]:
    for method in METHODS:
        yield _single(f"demo-{method}", f"demo {_method_flags(method)}")
    inputs = "demo-vb/simulated/bold.nii.gz --events demo-vb/simulated/events.tsv"
    yield from _comparison_jobs("demo", inputs, "faces", "0 0 0 9")
    search = "--sphere 0 0 0 6 --search --region-summary mean"
    yield _single("demo-search", f"bases {inputs} {search}")
    asked = "--contrast d=faces-houses --contrast either=faces;houses --sphere 0 0 0 9"
    yield _single("contrast-adaptive", f"contrast demo-adaptive {asked} --control joint")
    stricter = "--effect-threshold 0.3 --direction positive --error-rate 0.1 --seed 2"
    yield _single("contrast-vb", f"contrast demo-vb --contrast c=faces {stricter}")


def _surface_jobs() -> Iterator[Job]:
    design = "--events {in}/events.tsv --contrast c=task --surface {in}/L.surf.gii"
    inputs = {
        "gifti": f"{{in}}/bold.func.gii {design}",
        "cifti": f"{{in}}/bold.dtseries.nii {design} --surface {{in}}/R.surf.gii",
    }
    for kind, words in inputs.items():
        for method in ("adaptive", "vb", "diffusion"):
            yield _single(f"{kind}-{method}", f"fit {words} --method {method}")
        yield _single(f"contrast-{kind}", f"contrast {kind}-adaptive --contrast d=2*task")


def _group_jobs() -> Iterator[Job]:
    subjects = [f"{{in}}/sub-{number:02d}" for number in range(1, 15)]
    maps = " ".join(f"{subject}/con_0001.nii" for subject in subjects)
    variances = " ".join(f"--variance {subject}/variance.nii" for subject in subjects)
    design = "--participants {in}/participants.tsv --between diagnosis --covariate age"
    sessions = " ".join(f"{name}_ses-{at}.nii" for name in subjects[:7] for at in ("pre", "post"))
    yield _single("group-mean", f"group {maps} {variances} --atlas {{in}}/atlas.nii")
    yield _single("group-between", f"group {maps} {design} --sphere 9 12 9 6")
    yield _single("group-paired", f"group {sessions} --paired pre post --control joint")


def _study_jobs() -> Iterator[Job]:
    example = f"{_bids('example')} --task pictures"
    yield "study", _planned_and_run(f"{example} participant --contrast c=face_new-house_new")
    factors = "--analysis anova --factor category --factor novelty"
    yield "study-anova", _planned_and_run(f"{example} participant {factors}")

    cohort = f"{_bids('cohort')} --plugin Linear"
    fits = _planned_and_run(f"{cohort} participant --task t --contrast d=a-b --contrast a=a")
    yield "study-group", fits + _planned_and_run(f"{cohort} group --covariate age")
    yield _single("group-of-fits", "group study-group --from-contrast d")
    for space, more in (("fsLR", ""), ("fsaverage5", " --surface {in}/L.surf.gii --filter hemi-L")):
        cortices = f"{_bids('cortices')} --plugin Linear --space {space}{more}"
        fits = _planned_and_run(f"{cortices} participant --task t --contrast c=task --no-report")
        yield f"study-{space}", fits + _planned_and_run(f"{cortices} group")

    plain = f"{cohort} --model {{in}}/plain.json --no-report"
    yield (
        "model-plain",
        _planned_and_run(f"{plain} participant") + _planned_and_run(f"{plain} group"),
    )
    transformed = "--model {in}/transformed.json --participant-label 01 02 03 04"
    yield "model-transformed", _planned_and_run(f"{cohort} group {transformed}")
    for workflow in ("first-level", "study", "whole-study"):
        yield _single(f"graph-{workflow}.dot", f"graph {workflow}")
    yield _single("graph-model.dot", "graph --model {in}/transformed.json")


def _real_data_jobs(folder: Path) -> Iterator[Job]:
    auditory = f"{folder}/auditory/w_bold.nii.gz --events {folder}/auditory/events.tsv --tr 7"
    haxby = f"--mask {folder}/haxby/mask.nii.gz"
    for run in sorted(folder.glob("haxby/sub001/BOLD/task001_run*")):
        haxby += f" {run}/bold_1slice.nii.gz --events {run}/bold_events.tsv"
        haxby += f" --confounds {run}/bold_moest.txt"
    for method in METHODS:
        contrasts = "--contrast c=house-face --contrast f=house;face"
        yield _single(f"haxby-{method}", f"fit {haxby} {contrasts} {_method_flags(method)}")
    for number, variant in enumerate(VARIANTS):
        yield _single(f"haxby-variant{number}", f"fit {haxby} --contrast c=house-face {variant}")
    yield from _comparison_jobs("haxby", haxby, "house-face", "17 21 0 6")
    tissues = "--ar-order 1 --tissue-labels {in}/tissues.nii"
    yield _single("haxby-tissues", f"noise {haxby} {tissues}")
    for method in ("adaptive", "vb"):  # on a whole brain, the others would take too long
        fit = f"fit {auditory} --contrast c=listening --sphere 57 -22 11 6 --method {method}"
        yield _single(f"auditory-{method}", fit)


def _comparison_jobs(name: str, inputs: str, contrast: str, sphere: str) -> Iterator[Job]:
    yield _single(f"{name}-anova", f"anova {inputs} --factor trial_type")
    yield _single(f"{name}-regions", f"anova {inputs} --factor trial_type --sphere {sphere}")
    yield _single(f"{name}-bases", f"bases {inputs} --sphere {sphere}")
    yield _single(f"{name}-noise", f"noise {inputs} --ar-order 0 --ar-order 2")
    averaged = f"--sphere {sphere} --contrast c={contrast}"
    yield _single(f"{name}-compare", f"compare {name}-vb {name}-joint {averaged}")


def _single(name: str, command: str) -> Job:
    """Make a job of one command that takes ``--out``."""
    return name, [f"{command} --out {{out}}"]


def _planned_and_run(command: str) -> list[str]:
    return [f"{command} --dry-run", command]


def _bids(study: str) -> str:
    return f"bids {{in}}/{study} {{out}} --derivatives {{in}}/{study}/derivatives/fmriprep"


def _method_flags(method: str) -> str:
    """Choose a method, and cut a sampler's chains short."""
    return f"--method {method}" + " --max-iterations 40" * (method in ("mcmc", "svaro"))
