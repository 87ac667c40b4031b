import numpy as np

from tiltwright.prepare.levels import contrast_of


def test_gold_does_not_wash_out_a_slab_but_a_small_particle_keeps_its_greys():
    image = np.random.default_rng(0).normal(size=(200, 200))
    image[:20, :20] = 50
    low, high = contrast_of(image, slab=True)
    assert -4 < low < -2.5 and 2.5 < high < 4.5
    assert contrast_of(image)[1] == 50


def test_a_blank_slab_keeps_the_levels_of_its_few_features():
    image = np.zeros((200, 200))
    image[:20, :20] = 50
    assert contrast_of(image, slab=True) == (0, 50)
