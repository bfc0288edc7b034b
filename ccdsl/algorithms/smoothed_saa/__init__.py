"""Sample average approximation with a smoothed quantile, calibrated on many samples."""
