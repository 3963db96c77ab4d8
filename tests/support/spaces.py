"""A space that is no grid, for code that must work without one."""

import numpy as np

from nipype_spatialvb.geometry import Graph, Space


class Renumbered(Space):
    """The voxels of a volume in another order: its voxel n is the volume's ``order[n]``."""

    def __init__(self, volume, order):
        self.volume, self.order = volume, order

    @property
    def n_voxels(self):
        return len(self.order)

    def positions(self):
        return self.volume.positions()[self.order]

    def extents(self):
        return self.volume.extents()[self.order]

    def graph(self):
        return self._reordered(self.volume.graph())

    def diffusion(self, total_rate):
        original = self.volume.diffusion(total_rate)
        coordinates = original.coordinates[:, self.order]
        return original._replace(graph=self._reordered(original.graph), coordinates=coordinates)

    def select(self, voxels):
        chosen = self.order[voxels]
        return Renumbered(self.volume.select(np.sort(chosen)), chosen.argsort().argsort())

    def whole(self):
        return self

    def _reordered(self, graph):
        return Graph(graph.adjacency[self.order][:, self.order], graph.interior_degree)

    describe_voxels = voxel_at = matches = image = None
