"""Where the voxels are. Other layers number them 0 to N - 1, and ask a `Space` for the rest."""

from ._anatomy import Anatomy
from ._space import Graph, Space
from ._volume import Volume
