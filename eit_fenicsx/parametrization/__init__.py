"""Maps from parameters to the Taylor coefficients of conductivity and contact admittivity."""
