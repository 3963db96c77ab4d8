"""Draw a set of images under one spatial prior, and their precisions."""

import numpy as np

from ...compute import entry, kernel
from ...noise import Quadratic
from ...options import GammaPrior
from ...records import Array
from ...spatial import SpatialPrior
from ._relaxation import Relaxation, VisitSchedule

_SLICE_WIDTH = 2.0


class SampledField:
    """The current draw of a set of images under one spatial prior, and of their precisions.

    The images are the task effects, or one run's AR coefficients.

    Attributes
    ----------
    images
        The draw, [images, voxels].
    precision, centre
        Each image's precision, and its prior mean, which is 0 unless the prior learns it.
    conditionals
        The sampler of the images, which keeps the moments of each voxel's last conditional.
    """

    def __init__(
        self,
        prior: SpatialPrior,
        schedule: VisitSchedule,
        hyperprior: GammaPrior,
        images: Array,
        precision: Array,
        max_reflections: int = 8,
    ) -> None:
        self._prior, self._hyperprior = prior, hyperprior
        self.images, self.precision = np.array(images, order="C"), np.array(precision)
        if prior.fixed_precision is not None:
            self.precision[:] = prior.fixed_precision
        self.centre = images.mean(axis=1) * prior.learn_mean
        self.conditionals = Relaxation(prior.operator, schedule, len(images), max_reflections)
        response = prior.operator.apply(np.ones((1, images.shape[1])))
        self._ignores_level = bool(np.abs(response).max() < 1e-9)

    def state(self) -> dict[str, Array]:
        """Return by name the arrays that a checkpoint saves and fills. They are not copies."""
        return {"images": self.images, "precision": self.precision, "centre": self.centre}

    def draw(self, likelihood: Quadratic, rng: np.random.Generator) -> None:
        """Draw the images given their `likelihood`, and then any learnt means and precisions.

        Each image is then rescaled together with its precision, which speeds the mixing.
        """
        prior, hyperprior, images = self._prior, self._hyperprior, self.images
        linear, n_voxels = likelihood.linear, images.shape[1]
        if prior.learn_mean:
            linear = linear + (self.precision * self.centre)[:, None]
        self.conditionals.draw(likelihood.precision, linear, self.precision, images, rng)
        if prior.fixed_precision is not None:
            return
        if prior.learn_mean:
            self.centre[:] = rng.normal(images.mean(axis=1), (n_voxels * self.precision) ** -0.5)
        pivots = images.mean(axis=1) if self._ignores_level else self.centre
        departures = images - pivots[:, None]
        roughness = np.einsum("kn,kn->k", departures, prior.operator.apply(departures))
        draws = rng.standard_gamma(n_voxels / 2 + hyperprior.shape, len(images))
        self.precision[:] = draws / (roughness / 2 + 1 / hyperprior.scale)
        # Rescaling about the image's own mean leaves one of its dimensions alone.
        power = 2 * hyperprior.shape + self._ignores_level
        terms = (likelihood.precision, likelihood.linear, power, hyperprior.scale)
        _rescale_images(*terms, departures, images, self.precision, rng)


@kernel
def _rescale_images(
    data_precision: Array,
    linear: Array,
    power: float,
    scale: float,
    departures: Array,
    images: Array,
    precision: Array,
    rng: np.random.Generator,
) -> None:
    """Multiply each image's `departures` by a drawn factor s, and divide its precision by s^2.

    `departures` are the `images` less their prior means, [images, voxels], or less their own means
    if the prior ignores an image's level. `images` and `precision` change in place. Given its
    image, a precision is known to within sqrt(2 / N), so it would hardly move where the data say
    little. This is the same update with the image held in units of its prior SD.

    `data_precision` and `linear` are the likelihood, `scale` is that of the hyperprior, and `power`
    is as for `_draw_scale_factor`.
    """
    size, n_voxels = images.shape
    for k in range(size):
        departure, slope, curvature = departures[k], 0.0, 0.0
        diagonal = data_precision[entry(k, k)]
        for n in range(n_voxels):
            slope += departure[n] * linear[k, n]
            curvature += departure[n] * diagonal[n] * departure[n]
        for j in range(size):
            coupling = data_precision[entry(k, j)]
            for n in range(n_voxels):
                slope -= departure[n] * coupling[n] * images[j, n]
        factor = _draw_scale_factor(slope, curvature, power, precision[k] / scale, rng)
        precision[k] /= factor**2
        for n in range(n_voxels):
            images[k, n] += (factor - 1) * departure[n]


@kernel
def _draw_scale_factor(
    slope: float, curvature: float, power: float, rate: float, rng: np.random.Generator
) -> float:
    """Draw the factor s on an image, by one step of slice sampling of log s from 0.

    With c = s - 1, the log density is slope c - curvature c^2 / 2 - power log s - rate / s^2.
    """
    level = -rng.standard_exponential()
    low = -_SLICE_WIDTH * rng.random()
    high = low + _SLICE_WIDTH
    while True:
        trial = low + (high - low) * rng.random()
        change = np.expm1(trial)
        gain = change * (slope - curvature * change / 2) - power * trial
        # Written so that a NaN ends the loop.
        if not gain - rate * np.expm1(-2 * trial) < level:
            return float(1 + change)
        if trial < 0:
            low = trial
        else:
            high = trial
