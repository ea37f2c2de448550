"""`max` and `min` in the form that compiles to one vector instruction. NaN gives the second."""


def larger(a: float, b: float) -> float:
    return a if a > b else b


def smaller(a: float, b: float) -> float:
    return a if a < b else b
