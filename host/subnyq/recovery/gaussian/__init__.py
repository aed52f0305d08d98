"""The default method, auto: Gaussian priors that are learned from the kept samples."""
