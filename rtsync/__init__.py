"""Real-time EEG phase synchrony.

The names in ``__all__`` are the public interface, with the ``rtsync.simulate`` module. Every other module
is internal. Each name is imported on first use, so ``import rtsync`` loads neither Numba, Qt nor liblsl.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtsync.core.design import design as design
    from rtsync.core.processor import Processor as Processor
    from rtsync.files.results.storage import load as load
    from rtsync.files.results.storage import save as save
    from rtsync.frames import Frame as Frame
    from rtsync.frames import Frames as Frames
    from rtsync.lsl.client import subscribe as subscribe
    from rtsync.measures.fdr import significant as significant
    from rtsync.offline.analysis import analyze as analyze
    from rtsync.offline.classify.model import load_model as load_model
    from rtsync.offline.classify.training import train as train
    from rtsync.offline.explore import coherence_map as coherence_map
    from rtsync.offline.explore import emd as emd
    from rtsync.offline.explore import ridge_frequency as ridge_frequency
    from rtsync.offline.study.table import table as table
    from rtsync.offline.trials import trials as trials
    from rtsync.settings import Settings as Settings

__version__ = "0.3.0"

_HOMES = {
    "Frame": "frames",
    "Frames": "frames",
    "Processor": "core.processor",
    "Settings": "settings",
    "analyze": "offline.analysis",
    "load": "files.results.storage",
    "save": "files.results.storage",
    "design": "core.design",
    "significant": "measures.fdr",
    "coherence_map": "offline.explore",
    "ridge_frequency": "offline.explore",
    "emd": "offline.explore",
    "subscribe": "lsl.client",
    "table": "offline.study.table",
    "trials": "offline.trials",
    "train": "offline.classify.training",
    "load_model": "offline.classify.model",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "simulate":
        return import_module("rtsync.simulate")
    if name not in _HOMES:
        raise AttributeError(f"module 'rtsync' has no attribute {name!r}")
    return getattr(import_module(f"rtsync.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "simulate"]
