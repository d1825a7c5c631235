"""Draw prediction.png from the Human Mortality Database's 5x5 life tables.

python docs/images/make.py FOLDER
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import xsfa


def main(folder):
    items = ["fltper_5x5", "mltper_5x5"]
    tables = xsfa.hmd.read(folder, items, countries=xsfa.hmd.PAPER_COUNTRIES)
    y = xsfa.hmd.log_rates(tables).sel(period=slice(1960, 2000), age=slice(0, 105))
    ranks = {"country": 9, "period": 4, "sex": "full", "age": 10}
    fit = y.sfa.fit(ranks, mean=xsfa.hmd.mortality_mean(), method="bayes", chains=2, draws=500)

    figure, axes = plt.subplots(1, 3, figsize=(11.5, 3.9), layout="constrained")
    chile = {"country": "CHL", "sex": "female"}
    fit.plot.prediction("age", period=1960, ax=axes[0], **chile)
    fit.plot.prediction("period", age=0, ax=axes[1], **chile)
    fit.plot.departures("country", "age", n=2, period=1985, ax=axes[2], **chile)
    figure.suptitle(
        "Chile's death rates before its series begins, filled in from 39 other populations"
    )
    figure.supxlabel("Data: Human Mortality Database, CC BY 4.0", x=0.995, ha="right", size=8)
    figure.savefig(Path(__file__).with_name("prediction.png"), dpi=110)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
