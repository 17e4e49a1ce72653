"""The one reading of a model that all else uses, and the guard that holds it to the model."""
