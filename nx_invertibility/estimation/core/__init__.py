"""The Gauss–Newton estimator that reconstructing, predicting and locating share.

Linearised along a trajectory (`linearisation`), the data are linear in the unknowns. Under Gaussian
`priors` and `noise`, `smoothing` then gives the estimate, its variance and the evidence, and
`bounds` adds inequality constraints. `hyperparameters` fits the parameters of priors and noise,
`discrepancy` sets the strength of a penalty, and `prior_selection` and `noise_selection` choose the
families. `averaging` widens the bands by the doubt about all these choices. `solver` repeats the
steps from one of the `starts`. `sizes` gives the typical magnitudes.

`problem.py` defines *knots* and *channels*. Further terms:

    evidence     the marginal likelihood, with the channels integrated out
    score        the log evidence plus the log density of the hyperpriors
    misfit       the root mean square of the residuals, in standard deviations of the noise
    nominal      of the model as it stands, with all channels at zero
    span         the duration of the longest run
    shock        a standard normal number that drives a prior at one knot
    root         a square-root factor R of a covariance R @ R.T
    cavity       the distribution of one number, given everything but its own datum or prior
    inflation    a temporary factor on all noise, which shortens the steps far from the optimum
"""
