"""From a user's body and voltages to an image, with everything else estimated."""
