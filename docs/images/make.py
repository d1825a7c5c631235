"""Draw backtest.png from the Human Mortality Database's 1x1 deaths and exposures.

python docs/images/make.py FOLDER
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import xsfa

COUNTRIES = {"SWE": "Sweden", "DNK": "Denmark", "NOR": "Norway", "ISL": "Iceland"}
START, ORIGIN, END = 1960, 1999, 2019


def main(folder):
    tables = xsfa.hmd.read(folder, ["Deaths_1x1", "Exposures_1x1"], list(COUNTRIES))
    tables = tables.sel(sex=["female", "male"], period=slice(START, END))
    tables = xsfa.hmd.collapse_ages(tables, [0, 1, *range(5, 100, 5)])
    past = tables.sel(period=slice(ORIGIN))
    ahead = past.deaths.sfa.forecast({"period": END - ORIGIN}, exposure=past.exposure, draws=2000)
    drawn = xsfa.hmd.life_expectancy(ahead.paths)
    observed = xsfa.hmd.life_expectancy(tables.death_rate)

    figure, axes = plt.subplots(1, 4, figsize=(11.5, 3.7), sharey=True, layout="constrained")
    for ax, (code, name) in zip(axes, COUNTRIES.items(), strict=True):
        for sex, colour in {"female": "C1", "male": "C0"}.items():
            paths, truth = (x.sel(country=code, sex=sex) for x in (drawn, observed))
            lower, median, upper = paths.quantile([0.025, 0.5, 0.975], "draw")
            ax.fill_between(paths.period, lower, upper, color=colour, alpha=0.25, linewidth=0)
            ax.plot(paths.period, median, color=colour, label=f"{sex}, 95% band")
            seen, unseen = truth.sel(period=slice(ORIGIN)), truth.sel(period=paths.period)
            ax.plot(seen.period, seen, ".", color=colour, markersize=4)
            (dots,) = ax.plot(unseen.period, unseen, "k.", markersize=4)
        dots.set_label("what then happened")
        ax.set_title(name)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("life expectancy at birth")
    axes[0].legend(frameon=False, fontsize=8, loc="upper left", handlelength=1)
    figure.suptitle(f"A backtest: the default forecast from deaths in {START} to {ORIGIN}")
    figure.supxlabel("Data: Human Mortality Database, CC BY 4.0", x=0.995, ha="right", size=8)
    figure.savefig(Path(__file__).with_name("backtest.png"), dpi=110)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
