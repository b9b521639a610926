from ..compile import inner


@inner
def K(i: int, default: float) -> float:
    return default
