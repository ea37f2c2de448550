"""A digest by which the same geometry is known again."""

from typing import Any

import numpy as np
import xxhash


def fingerprint(*parts: Any) -> str:
    digest = xxhash.xxh3_128()
    for part in parts:
        digest.update(
            np.ascontiguousarray(part).tobytes()
            if isinstance(part, np.ndarray)
            else repr(part).encode()
        )
    return digest.hexdigest()
