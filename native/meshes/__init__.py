"""The kernels of the Cartesian meshes."""
