"""Likelihood, priors, posterior sampling, smoothers and forecasts."""
