"""The kernels, in the subset of Python that Pythran compiles. docs/kernels.md is their guide."""
