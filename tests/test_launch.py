"""The command line loads only what it needs, and leaves Python as it found it."""

import json

from running import program, python

RUN = """
import gc, json, sys
from eit_fenicsx.run import main

usual = gc.get_threshold()
sys.argv[1:] = ["reconstruct", "tank.toml"]
main()
loaded = list(sys.modules)
assert gc.isenabled() and gc.get_threshold() == usual
import numpy

numpy.testing.assert_equal(1, 1)  # deferred, but still there
print(json.dumps(loaded))
"""


def test_a_reconstruction_loads_no_library_that_it_does_not_use(tmp_path):
    program("init", "tank.toml", cwd=tmp_path)
    program("simulate", "tank.toml", cwd=tmp_path)
    loaded = json.loads(python("-c", RUN, cwd=tmp_path)[0].splitlines()[-1])
    assert "dolfinx" in loaded
    unused = {"matplotlib", "meshio", "gmsh", "pymatreader", "rich", "scipy.ndimage"}
    assert unused.union(["numpy.f2py.f2py2e"]).isdisjoint(loaded)
