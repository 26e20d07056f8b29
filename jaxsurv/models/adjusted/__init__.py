"""The Cox model on covariates that are first freed of a multiplicative distortion."""
