"""The posterior distribution of the parameters, by importance sampling."""
