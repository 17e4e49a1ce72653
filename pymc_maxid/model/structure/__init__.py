"""What a fit remembers of its model, and the parameters that follow from it in each draw."""
