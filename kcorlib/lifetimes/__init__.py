"""What the two cross-checks share: follow-up, covariates and the `survival` package."""
