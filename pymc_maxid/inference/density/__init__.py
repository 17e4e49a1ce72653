"""The log-density of a model, in the forms that the samplers need."""
