"""Priors and reconstruction methods: dense algebra that knows nothing of meshes or MPI."""
