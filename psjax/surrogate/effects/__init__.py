"""Each trial's effects on the surrogate and on the endpoint, with their covariance, from its patients or counts."""
