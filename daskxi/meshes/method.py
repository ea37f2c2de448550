"""`Mesh`, which asks for all this."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Mesh:
    """For dense catalogues: narrow bins are counted, and wide ones are found on meshes.

    The split and the cells follow from `tolerance`, and `integration_error` includes what the
    meshes miss. Counted and shifted randoms are treated alike. `result.dd.row_methods` says how
    each row was found. If all were counted, `result.dd.method["no_mesh"]` says why.
    """
