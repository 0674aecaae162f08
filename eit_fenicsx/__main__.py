"""Lets `python -m eit_fenicsx` stand for `python -m eit_fenicsx.run`."""

from eit_fenicsx.run import main

main()
