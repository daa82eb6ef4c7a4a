"""The study design: covariates, time order and ranks, taken out before the rows are reduced."""
