import re
from configparser import ConfigParser
from hashlib import sha256

from nipype_spatialvb import __version__

from . import ROOT


def test_the_version_and_the_licence_are_the_same_everywhere():
    cited = dict(re.findall(r"(?m)^(version|license): (.+)", (ROOT / "CITATION.cff").read_text()))
    (setup := ConfigParser()).read(ROOT / "setup.cfg")
    assert cited == {"version": __version__, "license": setup["metadata"]["license"]}
    assert re.search(r"(?m)^## (.+)", (ROOT / "CHANGELOG.md").read_text())[1] == __version__


def test_the_licence_file_is_the_canonical_text_of_apache_2():
    digest = sha256((ROOT / "LICENSE").read_bytes()).hexdigest()
    assert digest == "cfc7749b96f63bd31c3c42b5c471bf756814053e847c10f3eb003417bc523d30"
