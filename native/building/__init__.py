"""From the kernels' Python to C++, and the check that their loops vectorise."""
