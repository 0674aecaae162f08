"""Sharp images of resistive and conductive objects in a uniform background."""
