"""Gaussian priors on a graph of voxels, and solvers for the posteriors that they give.

There are K images of N voxels. Image k has the prior precision alpha_k D, and the likelihood gives
voxel n a K x K precision H_n. The posterior precision is then Q = blockdiag(H_n) + D (x)
diag(alpha). The H_n and the voxels' covariances are packed, as [entries, N].

A *probe* is a vector of random signs, with which a trace or a log-determinant is estimated. The
*factorised* posterior treats voxels as independent, and so inverts only Q's diagonal blocks.
"""

from ._banded import BandedInverse
from ._chebyshev import ChebyshevSeries
from ._operator import SpatialOperator
from ._priors import UNINFORMATIVE_PRECISION, GraphPriors, SpatialPrior, independent_prior
from ._sampler import PosteriorSampler
from ._solver import PosteriorSystem, Solution, block_product, block_traces
