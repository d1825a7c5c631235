"""Weekly tables, whose periods are numbered 202015 and so on until they get their dates."""

import re
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from xsfa.hmd._variables import LONG_NAMES
from xsfa.hmd.files.sheets.cells import Cells

_WEEK = re.compile(r"[wW]?(\d\d?)(?:[.,]0+)?")


def week_numbers(cells: Cells, years: np.ndarray) -> np.ndarray:
    """Return each row's year and week as one number."""
    labels, codes = cells.labels["week"]
    weeks = np.array([int(m[1]) if (m := _WEEK.fullmatch(label)) else 0 for label in labels])
    distinct, rows = np.unique(years, return_inverse=True)
    # 28 December always lies in its year's last week.
    last = np.array([date(year, 12, 28).isocalendar().week for year in distinct])[rows]
    if (bad := (weeks[codes] < 1) | (weeks[codes] > last)).any():
        row = np.argmax(bad)
        raise cells.origin.error(
            cells.lines[row],
            f"{years[row]} has the ISO weeks 1 to {last[row]}, and no week "
            f"{labels[codes[row]][:40]!r}. Renumber the weeks, or remove the row.",
        )
    return 100 * years + weeks[codes]


def by_date(tables: xr.Dataset) -> xr.Dataset:
    """Label the weeks by their Mondays, with none left out, and add the exposure."""
    if "deaths" in tables and "death_rate" in tables and "exposure" not in tables:
        exposure = tables["deaths"] / tables["death_rate"].where(tables["death_rate"] > 0)
        # A week without deaths hides its exposure, but all weeks of a year have the same.
        year = (tables["period"] // 100).rename("year")
        yearly = exposure.groupby(year).mean()
        usual = yearly.fillna(yearly.shift(year=1)).sel(year=year).drop_vars("year")
        tables["exposure"] = exposure.fillna(usual.where(tables["deaths"] == 0))
        tables["exposure"].attrs = {"long_name": LONG_NAMES["exposure"]}
    mondays = [date.fromisocalendar(week // 100, week % 100, 1) for week in tables["period"].values]
    tables = tables.drop_vars("years").rename(period="time")
    tables = tables.assign_coords(time=pd.DatetimeIndex(mondays).as_unit("us"))
    return tables.reindex(time=pd.date_range(mondays[0], mondays[-1], freq="7D", unit="us"))
