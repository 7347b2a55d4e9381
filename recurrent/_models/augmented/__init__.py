"""The marginal mean count of a trial's arms, augmented by covariates and history."""
