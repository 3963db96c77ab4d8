"""Ready design matrices: our own tables, FSL's and AFNI's."""

from ._design_matrix import Matrix, read_design_matrix, write_design_matrix
