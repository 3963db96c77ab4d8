"""Reading ready design matrices (tables, FSL's and AFNI's), and writing a design as a table."""

from ._design_matrix import DesignMatrixFile, read_design_matrix, write_design_matrix
