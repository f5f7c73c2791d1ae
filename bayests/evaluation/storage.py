"""A backtest as a NetCDF file. See docs/storage.md."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayests._files import PathLike
from bayests._spec import decode, encode
from bayests.core.model import Model
from bayests.data.observations import name_of, names_of
from bayests.data.timeline import decode_times, encode_times
from bayests.evaluation.combining import Sketch
from bayests.evaluation.design import PLAIN, Design
from bayests.evaluation.record import JointRecord, Record
from bayests.results.storage import FORMAT_VERSION, write_tree
from bayests.samplers.settings import Settings

ABOUT = "bayests_backtest"
"""The attribute that describes a backtest. The file of a fit has none."""

_TIMES = ("start", "origin")  # the columns of the refits that are stored as rows of the series


class Stored(NamedTuple):
    """All that a backtest is made from."""

    design: Design
    records: Mapping[int, Record]
    refits: pd.DataFrame
    each: Mapping[str, Mapping[int, Record]]  # for several series


def write(stored: Stored, path: PathLike) -> None:
    """Write a backtest. Users' names go in the JSON alone, since NetCDF restricts its own."""
    design, series, X = stored.design, stored.design.series, stored.design.X
    numbers, time = encode_times(series.index)
    if series.ndim == 2:
        names: dict[str, object] = {"columns": names_of(series)}
    else:
        names = {"name": None if series.name is None else name_of(series)}
    rows = {key: series.index.get_indexer(pd.Index(stored.refits[key])) for key in _TIMES}
    about = {
        "models": [[name, encode(model)] for name, model in design.models.items()],
        "rivals": design.rivals,
        "notes": design.notes,
        "baseline": design.baseline,
        "design": {name: getattr(design, name) for name in (*PLAIN, "brief")},
        "sampling": design.sampling.record(),
        "data": names | {"time": time},
        "regressors": [] if X is None else list(X.columns),
        "refits": stored.refits.assign(**rows).to_dict("list"),
        "versions": dict(design.versions),
    }
    inputs = xr.Dataset(
        {
            "input": (["row", "series"][: series.ndim], series.to_numpy()),
            "input_time": ("row", np.array(numbers)),
        }
    )
    if X is not None:
        inputs["X"] = (("row", "regressor"), X.reindex(series.index).to_numpy())
    groups = {
        "/": xr.Dataset(attrs={"bayests_format": FORMAT_VERSION, ABOUT: json.dumps(about)}),
        "constant_data": inputs,
    }
    for place, records in zip(
        _places(stored.each), [stored.records, *stored.each.values()], strict=True
    ):
        for h, record in records.items():
            groups |= _groups(record, f"{place}/horizon_{h}")
    write_tree(xr.DataTree.from_dict(groups), path)


def read(tree: xr.DataTree) -> Stored:
    """Invert `write`."""
    about, inputs = json.loads(tree.attrs[ABOUT]), tree["constant_data"]
    data, values = about["data"], inputs["input"].to_numpy()
    index, several = decode_times(inputs["input_time"].to_numpy(), data["time"]), "columns" in data
    X = None
    if about["regressors"]:
        X = pd.DataFrame(inputs["X"].to_numpy(), index, about["regressors"]).dropna(how="all")
    design = Design(
        models={name: decode(model, f"models.{name}", Model) for name, model in about["models"]},
        series=pd.DataFrame(values, index, data["columns"])
        if several
        else pd.Series(values, index, name=data["name"]),
        table=X,
        baseline=about["baseline"],
        sampling=Settings.of(about["sampling"]),
        rivals=tuple(about["rivals"]),
        notes=tuple(about["notes"]),
        versions=about["versions"],
        **decode(about["design"], "design"),
    )
    refits = pd.DataFrame(about["refits"])
    refits = refits.assign(**{key: list(index[refits[key]]) for key in _TIMES})
    names = data.get("columns", [])
    kinds = [JointRecord if several else Record, *(Record for _ in names)]
    records, *each = (
        {
            h: _record(kind, tree.children[place].children[f"horizon_{h}"], h, design)
            for h in design.horizon
        }
        for kind, place in zip(kinds, _places(names), strict=True)
    )
    return Stored(design, records, refits, dict(zip(names, each, strict=True)))


def _places(series: Mapping[str, object] | list[str]) -> list[str]:
    return ["forecasts", *(f"series_{j}" for j in range(len(series)))]


def _groups(record: Record, place: str) -> dict[str, xr.Dataset]:
    values = np.array([sketch.values for sketch in record.sketches])
    draws = {
        "values": (["fitted", "forecast", "draw", "series"][: values.ndim], values),
        "shares": (("fitted", "bin"), np.array([sketch.shares for sketch in record.sketches])),
    }
    scores = {key: (("model", "forecast"), x) for key, x in record.columns.items()}
    noise = {key: (("model", "forecast", "batch"), x) for key, x in record.noise.items()}
    return {
        f"{place}/scores": xr.Dataset(scores | {"origin_row": ("forecast", record.rows)}),
        f"{place}/noise": xr.Dataset(noise),
        f"{place}/draws": xr.Dataset(draws),
    }


def _record(kind: type[Record], group: xr.DataTree, horizon: int, design: Design) -> Record:
    columns, noise, draws = (
        {str(key): x.to_numpy() for key, x in group[name].data_vars.items()}
        for name in ("scores", "noise", "draws")
    )
    rows = columns.pop("origin_row")
    sketches = [Sketch(*pair) for pair in zip(draws["values"], draws["shares"], strict=True)]
    if (
        columns["log_score"].shape != (len(design.names), len(rows))
        or len(sketches) != len(design.models)
        or not np.isin(rows, design.origins).all()
    ):
        raise ValueError(f"its scores at horizon {horizon} do not match its design")
    return kind(horizon, rows, columns, noise, sketches)
