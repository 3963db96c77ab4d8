import re
import shutil
from pathlib import Path

import numpy as np

DOCS = Path(__file__).parents[1] / "docs"


def test_python_examples_run(subject, subject_files):
    shutil.copytree(subject_files.bold.parent, ".", dirs_exist_ok=True)
    names = {}
    for page in ("nipype.md", "outputs.md"):
        for example in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL):
            exec(example, names)
    assert np.corrcoef(subject.space.to_values(names["volume"]), subject.effects[0])[0, 1] > 0.9
