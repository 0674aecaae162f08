"""A simulated lesion in a thorax with its own electrodes, and in a head with four tissues.

The data come from a refined mesh, with noise. Meshes: Andrew Tizzard, Middlesex University,
contributed to EIDORS. See Adler et al., Physiol. Meas. 30 (2009) S35-S55, and Tizzard and Bayford,
Physiol. Meas. 28 (2007) S163-S182.
"""

import numpy as np
from common import arguments, compare, find_objects

import eit_fenicsx as eit

data, out = arguments(__doc__, "lesions")
