"""Independent sources, from the residuals of an MVAR model."""
