"""The libraries that a plain install leaves out."""

from importlib.util import find_spec

from .errors import MissingExtraError

_EXTRAS = {
    "plot": ("a plot", ("matplotlib",)),
    "serve": ("the live page", ("aiohttp", "plotly", "prometheus_client")),
    "spark": ("Spark", ("pyspark", "pyarrow", "pandas")),
}


def how_to_install(extra: str) -> str:
    return f'run pip install ".[{extra}]" in a clone of streamfilt'


def require(extra: str) -> None:
    """Raise ImportError, with the install command, if an extra is missing. Nothing is imported."""
    purpose, modules = _EXTRAS[extra]
    if missing := [module for module in modules if find_spec(module) is None]:
        raise MissingExtraError(f"{purpose} needs {', '.join(missing)}", how_to_install(extra))
