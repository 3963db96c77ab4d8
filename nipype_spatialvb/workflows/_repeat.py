"""One subject's workflow, repeated for each subject of a study."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from nipype import IdentityInterface, Node, Workflow

from ..console import PUBLISH
from ..execution import Study
from ..interfaces import offline
from ..records import FROM_THE_DATASET, SUBJECT_INPUTS, StudySubject
from ._wiring import InputNode, output_node

_NOT_SHARED = (*FROM_THE_DATASET, "checkpoint_dir", "session_info", "subject_info", "stats_model")


def repeat_for_subjects(study: Study, each: Workflow, own_fields: Sequence[str] = ()) -> None:
    """Each subject brings its files, and any `own_fields` too."""
    fields, outputs = (list(each.get_node(n).inputs.get()) for n in ("inputnode", "outputnode"))
    shared = [field for field in fields if field not in (*_NOT_SHARED, *own_fields)]
    inputnode = InputNode(shared)
    outputnode = output_node(["participant_id", *outputs])
    with offline():
        subjects = Node(IdentityInterface(["subject"]), name="subjects")
    usable = [_placed(item, study.output_dir) for item in study.subjects if not item.problem]
    subjects.iterables = ("subject", usable)
    targets = [(field, f"inputnode.{field}") for field in (*SUBJECT_INPUTS, *own_fields)]
    targets += [("folder", f"{PUBLISH}.output_dir")]
    targets += [(field, f"{PUBLISH}.{field}") for field in ("prefix", "run_prefixes")]
    if "checkpoint_dir" in fields:
        targets.append(("folder", "inputnode.checkpoint_dir"))
    study.connect(
        [
            (inputnode, each, [(field, f"inputnode.{field}") for field in shared]),
            (subjects, each, [(("subject", _value, key), target) for key, target in targets]),
            (subjects, outputnode, [(("subject", _value, "participant_id"), "participant_id")]),
            (each, outputnode, [(f"outputnode.{field}", field) for field in outputs]),
        ]
    )


def _placed(subject: StudySubject, root: Path) -> StudySubject:
    place = {
        "folder": str(root / subject.folder),
        "prefix": f"{subject.prefix}_",
        "run_prefixes": [f"{prefix}_" for prefix in subject.run_prefixes],
        "participant_id": subject.participant_id,
    }
    return replace(subject, inputs={"surface": [], **subject.inputs, **place})


def _value(subject: "StudySubject", key: str) -> object:
    """Nipype runs this from its source alone, so it can use no name of this module."""
    return subject.inputs[key]
