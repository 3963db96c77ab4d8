"""Nothing in a model is ignored: it is refused by node and field before any fit, or noted."""

import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from nipype_spatialvb.cli import main
from tests.support.models import average, bids, run_node, steps, t, write_model, write_study

X = ["trial_type.*", 1]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("models") / "study", 4, runs=1)


def with_model(**fields):
    return [run_node(Model={"X": X} | fields)]


def with_group(**fields):
    return [run_node(), average("Dataset", **fields)]


@pytest.mark.parametrize(
    ("nodes", "named"),
    [
        ([run_node(Extra=1)], "node 'run', Extra"),
        (with_model(VarianceComponents=[{"Name": "v"}]), "node 'run', Model.VarianceComponents"),
        (with_model(ErrorDistribution={"Family": "t"}), "node 'run', Model.ErrorDistribution"),
        (with_model(Formula="1 + gain"), "node 'run', Model.Formula"),
        (with_model(Type="meta"), "node 'run', Model.Type"),
        (with_model(Options={"LowPassFilterCutoffHz": 0.1}), "Options.LowPassFilterCutoffHz"),
        (with_model(Options={"HighPassFilterCutoffHz": 128}), "Options.HighPassFilterCutoffHz"),
        (with_model(Options={"Aggregate": "mean"}), "Model.Options.Aggregate"),
        (with_model(Options={"Mask": {"label": ["V1"]}}), "Model.Options.Mask.label"),
        (with_model(Options={"ReplaceVariables": {"a": 1}}), "Model.Options.ReplaceVariables"),
        (with_model(HRF={"Variables": X[:1], "Model": "afni"}), "Model.HRF.Model"),
        (with_model(HRF={"Variables": X[:1], "Model": "glover"}), "Model.HRF.Variables"),
        (with_model(HRF={"Variables": ["gain"], "Model": "spm"}), "'gain' is not in Model.X"),
        (
            with_model(HRF={"Variables": X[:1], "Model": "spm", "Parameters": {"Peak": 5}}),
            "Model.HRF.Parameters.Peak",
        ),
        (with_model(Software={"spatialvb": {"smooth": 6}}), "Model.Software.spatialvb.smooth"),
        (with_model(Software={"spatialvb": {"error_rate": 5}}), "spatialvb.error_rate"),
        (with_model(X=[*X, "trans_q"]), "node 'run', Model.X: there is no variable 'trans_q'"),
        (with_model(X=[*X, "trial_type.c"]), "node 'run', Model.X: 'trial_type.c'"),
        ([run_node(Transformations=steps({"Name": "PCA"}))], "Instructions[0].Name"),
        ([run_node(Transformations=steps({"Name": "Not", "Input": "a", "B": 1}))], "(Not).B"),
        ([run_node(Transformations={}, Contrasts=[])], "nothing in it is convolved"),
        ([run_node(Contrasts=[t("d", a=1, z=-1)])], "Contrasts[0] (d).ConditionList"),
        ([run_node(Contrasts=[t("d", a="1+1")])], "Contrasts[0] (d).Weights"),
        (with_group(GroupBy=["site"]), "node 'dataset', GroupBy"),
        (with_group(Model={"X": [1, "height"]}), "node 'dataset', Model.X: 'height'"),
        (with_group(Model={"X": [1], "Formula": "1 + exit()"}), "node 'dataset', Model.Formula"),
        (with_group(Model={"X": [1, "sex"]}), "the design cannot estimate it"),
        ([*with_group(), average("Dataset", Name="next")], "Edges"),
    ],
)
def test_it_stops_before_any_fit(study, nodes, named):
    assert named in bids(study, "participant", "--model", write_model(*nodes), status=2)
    assert not Path("out").exists()


def test_a_contrast_that_no_design_can_estimate(study):
    copied = {"Name": "Copy", "Input": "trial_type.a", "Output": "trial_type.c"}
    node = run_node()
    node["Transformations"]["Instructions"].append(copied)
    printed = bids(study, "participant", "--model", write_model(node), status=2)
    assert "node 'run', Contrasts (d): no fit can estimate it" in printed


def test_the_input_and_the_edges(study):
    def printed(*flags, **more):
        return bids(study, "participant", "--model", write_model(**more), *flags, status=2)

    assert "Input.task" in printed(Input={"task": "other"})
    assert "Input.colour" in printed(Input={"colour": "red"})
    assert "Input.task" in printed("--task", "other", Input={"task": "t"})
    assert "Input.subject" in printed("--participant-label", "02", Input={"subject": ["01"]})
    edges = [{"Source": "run", "Destination": "subject", "Filter": {"contrast": ["e"]}}]
    assert "node 'dataset': no edge" in printed(Edges=edges)
    edges.append({"Source": "subject", "Destination": "dataset"})
    assert "Edges[0].Filter.contrast: 'e'" in printed(Edges=edges)


@pytest.mark.parametrize(
    "flags",
    [
        "--contrast c=a-b",
        "--high-pass 0",
        "--confound-columns x",
        "--no-confounds",
        "--between sex",
    ],
)
def test_flags_that_the_file_overrules(study, flags):
    printed = bids(study, "group", "--model", write_model(), *flags.split(), status=2)
    assert f"Leave out {flags.split()[0]}." in printed


def test_a_flag_against_the_software_block(study):
    model = write_model(*with_model(Software={"spatialvb": {"ArOrder": 2}}))
    assert "Model.Software" in bids(
        study, "participant", "--model", model, "--ar-order", 1, status=2
    )


def test_the_dry_run_shows_each_design_and_says_what_does_not_apply(study):
    model = {"X": ["trial_type.*", "spike*", "rot_x"], "Software": {"SPM": {"Whitening": "FAST"}}}
    nodes = run_node(Model=model), average("Dataset", Model={"X": [1, "age"]})
    printed = bids(study, "participant", "--model", write_model(*nodes), "--dry-run")
    for text in (
        "the settings for 'SPM' do not apply",
        "'spike*' matches nothing",
        "it has no intercept",
        "task      'trial_type.a', 'trial_type.b'",
        "nuisance  'constant', 'confound_rot_x'\n",
        "d = trial_type.a - trial_type.b",
        "columns   'intercept', 'age'",
        "d_age = age",
    ):
        assert text in printed
    assert not Path("out").exists()


def test_a_condition_that_only_other_subjects_have_is_a_gap(study):
    copied = Path(shutil.copytree(study, "copy")).absolute()
    events = next(copied.glob("sub-01/func/*events.tsv"))
    events.write_text(events.read_text().replace("\tb\t", "\tc\t"))
    words = "--model", write_model(), "--dry-run", "--participant-label", "01"
    assert "Would leave out the contrast 'd'" in bids(copied, "participant", *words)


def test_the_graph_keeps_names_as_text():
    model = write_model(run_node(Name='<b>"a"\\N'), average("Dataset"))
    result = CliRunner().invoke(main, ["graph", "--model", str(model), "--out", "g.svg"])
    assert result.exit_code == 0, result.output
    assert "&lt;b&gt;&quot;a&quot;\\N" in Path("g.svg").read_text()


def test_averaging_different_contrasts_gets_a_warning(study):
    nodes = run_node(Contrasts=[t("a", a=1), t("b", b=1)]), average("Dataset", GroupBy=[])
    printed = bids(study, "participant", "--model", write_model(*nodes), "--dry-run")
    assert "the node averages different contrasts, 'a', 'b'" in printed


def test_a_wildcard_that_one_run_lacks_gets_a_warning(study):
    copied = Path(shutil.copytree(study, "copy")).absolute()
    table = next(copied.glob("derivatives/fmriprep/sub-02/func/*.tsv"))
    table.write_text(table.read_text().replace("rot_", "turn_"))
    printed = bids(copied, "participant", "--model", write_model(), "--dry-run")
    assert "some runs or groups have nothing for 'rot_?'" in printed
