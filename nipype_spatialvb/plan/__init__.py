"""What is to be done, as far as options, tables and headers can tell before any scan is read.

``subject`` settles one subject's design, ``group`` one group's, and ``study`` which runs make
which fit and which maps make which group. This module itself imports no NumPy, for ``--help``.
"""

from ._inputs import given_options, interface_inputs, workflow_inputs
