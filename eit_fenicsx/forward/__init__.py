"""The finite-element model: forms, factors, Jacobians and directional derivatives."""
