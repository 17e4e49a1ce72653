"""Laplace's method for a model of the margins alone (Tierney & Kadane 1986; Rue et al. 2009).

The free variables are of three kinds. *Components* have a value at each station: the fields, less
their means, and the local effects. *Coefficients* are the other variables that the likelihood sees,
such as means, slopes and a constant xi. *Hyperparameters* set the components' variances and ranges.

Given the hyperparameters, the first two are nearly Gaussian. They form the *latent* vector, which
holds each station's components in turn and then the coefficients, all unconstrained. Arrays of such
vectors are (latent, draw). A station's *own* coordinates are its components and the coefficients.
"""
