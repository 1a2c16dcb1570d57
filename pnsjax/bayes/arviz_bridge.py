"""All contact with ArviZ, whose versions 0.x (InferenceData) and 1.x (DataTree) are both supported."""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

Draws = dict[str, np.ndarray]
_STATISTICS = ("diverging", "n_steps", "peak")
_DIMENSIONS = {"phase": "clock", "rate": "detector", "offset": "detector", "shape": "shape_term", "trend": "trend_term"}


@cache
def arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz
    return arviz


def datasets(draws: Draws) -> dict[str, Any]:
    """The groups `posterior` and `sample_stats`, as xarray datasets."""
    import xarray

    def dataset(names: list[str]) -> Any:
        variables = {
            name: (("chain", "draw", _DIMENSIONS.get(name))[: draws[name].ndim], draws[name]) for name in names
        }
        chains, count = draws["M"].shape
        return xarray.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(count)})

    return {
        "posterior": dataset([name for name in draws if name not in _STATISTICS]),
        "sample_stats": dataset([name for name in draws if name in _STATISTICS]),
    }


def inference_data(draws: Draws) -> Any:
    import xarray

    if arviz().__version__.startswith("0."):
        return arviz().InferenceData(**datasets(draws))
    return xarray.DataTree.from_dict(datasets(draws))


def write_netcdf(draws: Draws, path: Path) -> None:
    for index, (group, data) in enumerate(datasets(draws).items()):
        data.to_netcdf(path, group=group, mode="a" if index else "w", engine="h5netcdf")


def read_netcdf(path: Path) -> Draws:
    import xarray

    groups = (xarray.load_dataset(path, group=group, engine="h5netcdf") for group in ("posterior", "sample_stats"))
    return {str(name): values.to_numpy() for data in groups for name, values in data.items()}
