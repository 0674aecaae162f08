"""Shapes, electrodes, clusters and distributed meshes."""
