"""The arrays that kernels take. The build reads a kernel's signature from these names.

All are C-contiguous, but for `AnyTable`. Each alias is annotated with its type in Pythran.
"""

from typing import Annotated, NamedTuple

import numpy as np

Floats = Annotated[np.ndarray, "float64[]"]
Singles = Annotated[np.ndarray, "float32[]"]
Ints = Annotated[np.ndarray, "int64[]"]
Ints32 = Annotated[np.ndarray, "int32[]"]
Shorts = Annotated[np.ndarray, "uint16[]"]
Table = Annotated[np.ndarray, "float64[:,:] order(C)"]
SingleTable = Annotated[np.ndarray, "float32[:,:] order(C)"]
AnyTable = Annotated[np.ndarray, "float64[:,:]"]
IntTable = Annotated[np.ndarray, "int64[:,:] order(C)"]
IntTable32 = Annotated[np.ndarray, "int32[:,:] order(C)"]
WordTable = Annotated[np.ndarray, "uint32[:,:] order(C)"]
Cube = Annotated[np.ndarray, "float64[:,:,:] order(C)"]


class Vector(NamedTuple):
    x: float
    y: float
    z: float
