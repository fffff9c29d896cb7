import numpy as np
import pytest
from scipy import ndimage

from bin_picking.grasping.suction.network.convolution import convolve


@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_a_direct_sum_whatever_the_sizes(seed):
    rng, longest = np.random.default_rng(seed), 4 + 12 * seed  # The large take several bands.
    count, rows, columns, channels, outputs = rng.integers(1, (4, longest, longest, 12, 12))
    images = rng.normal(size=(count, rows, columns, channels)).astype(np.float32)
    kernels = rng.normal(size=(3, 3, channels, outputs)).astype(np.float32)
    direct = np.zeros((count, rows, columns, outputs))
    for channel, output in np.ndindex(channels, outputs):
        taps = kernels[None, :, :, channel, output]
        direct[..., output] += ndimage.correlate(images[..., channel], taps, mode="constant")
    np.testing.assert_allclose(convolve(images, kernels.reshape(-1, outputs)), direct, atol=2e-5)
