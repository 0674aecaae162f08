"""All that is estimated before an image: faults, instrument, background, noise and prior."""
