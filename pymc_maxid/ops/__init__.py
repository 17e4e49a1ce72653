"""PyTensor Ops: thin wrappers of the kernels."""
