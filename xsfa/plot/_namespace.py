"""``fit.plot``: the plots' signatures and documentation."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xsfa.errors import InputError
from xsfa.model.boundary.form import Form
from xsfa.model.results.fit import Fit
from xsfa.model.results.members import Covariances
from xsfa.model.spec.options import checked_count
from xsfa.plot import (
    _comparisons,
    _curves,
    _diagnostics,
    _forecast,
    _loadings,
    _maps,
    _patterns,
    _predictions,
)
from xsfa.plot._drawing.canvas import Canvas
from xsfa.plot._drawing.keywords import split
from xsfa.plot._drawing.selecting import Selection


class FitPlots:
    """The plots of a fit, as ``fit.plot``. They need matplotlib.

    Every plot takes `ax`, a matplotlib Axes or one for each panel, and makes a figure without it.
    It returns the Axes, or an array of them. A keyword that names a dim selects labels as ``.sel``
    does, and `sel` takes the same as a mapping, for dims whose names cannot be keywords. Other
    keywords, such as ``color``, ``cmap`` and ``figsize``, go to matplotlib. Names and units come
    from the attrs ``long_name``, ``standard_name`` and ``units``.

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.datasets.synthetic_mortality().sel(age=slice(40, 70))
    >>> fit = y.sfa.fit({"country": 1, "period": "ar1", "age": "full"})
    >>> fit.plot.prediction("age", country="C24", period=1960, sex="male").get_ylabel()
    'log death rate'
    >>> fit.plot.curves("age", hue="period", col="sex", country="C01").shape
    (2,)
    >>> fit.plot.correlation("country", cluster=True).get_title()
    'fitted correlation'
    """

    def __init__(self, fit: Covariances) -> None:
        form = fit._record.form
        if not isinstance(fit, Fit) or form.units or form.dataset is not None:
            # Plots read one plain array, and the covariance of the component that asks.
            fit, number = Fit(replace(fit._record, form=Form())), fit._number
            fit._number = number
        self._fit = fit

    def __repr__(self) -> str:
        return f"<xsfa plots: {', '.join(n for n in vars(FitPlots) if not n.startswith('_'))}>"

    def curves(
        self,
        x: Hashable = None,
        *,
        hue: Hashable = None,
        col: Hashable = None,
        row: Hashable = None,
        of: str = "data",
        average: Hashable = None,
        ax: Any = None,
        sel: Selection | None = None,
        **keywords: Any,
    ) -> Any:
        """Draw a curve along `x` for each combination of the other dims' labels.

        Parameters
        ----------
        x : hashable, optional
            The dim along the curves; by default the longest whose labels are numbers or times.
        hue : hashable, optional
            The dim that colours them; by default the longest that is left.
        col, row : hashable, optional
            Dims that make panels.
        of : {"data", "imputed", "mean", "residuals"}
            What to draw.
        average : hashable, optional
            Add each panel's average curve, taken over all labels of this dim, selected or not.
        ax, sel, **keywords
            See :class:`FitPlots`.

        Returns
        -------
        Axes or array of Axes
        """
        roles = {"x": x, "hue": hue, "col": col, "row": row}
        return _curves.curves(self._fit, roles, of, average, *self._request(ax, sel, keywords))

    def prediction(
        self,
        x: Hashable = None,
        *,
        level: float = 0.95,
        signal: bool = False,
        ax: Any = None,
        sel: Selection | None = None,
        **keywords: Any,
    ) -> Any:
        """Draw estimates with their band, and observed cells as dots, one curve to a panel.

        Parameters
        ----------
        x : hashable, optional
            As for `curves`.
        level, signal
            As for :meth:`xsfa.Fit.predict`.
        ax, sel, **keywords
            See :class:`FitPlots`.

        Returns
        -------
        Axes or array of Axes
        """
        return _predictions.prediction(
            self._fit, x, level, signal, *self._request(ax, sel, keywords)
        )

    def forecast(
        self,
        horizon: Mapping[Any, Any],
        *,
        level: float | Sequence[float] = (0.5, 0.8, 0.95),
        draws: int = 0,
        ax: Any = None,
        sel: Selection | None = None,
        **keywords: Any,
    ) -> Any:
        """Draw a fan chart after the observed values, one series to a panel.

        Parameters
        ----------
        horizon : mapping
            As for :meth:`xsfa.Fit.forecast`.
        level : float or sequence of floats
            Each one gets a band.
        draws : int
            How many joint paths to draw.
        ax, sel, **keywords
            See :class:`FitPlots`.

        Returns
        -------
        Axes or array of Axes
        """
        return _forecast.of_fit(self._fit, horizon, level, draws, *self._request(ax, sel, keywords))

    def departures(
        self,
        dim: Hashable,
        x: Hashable = None,
        *,
        n: int = 3,
        level: float = 0.95,
        ax: Any = None,
        sel: Selection | None = None,
        **keywords: Any,
    ) -> Any:
        """Draw one label's predictions less the mean, and the residuals of its closest labels.

        Parameters
        ----------
        dim : hashable
            The dim along which labels are compared. Select one label of it.
        x : hashable, optional
            As for `curves`.
        n : int
            How many labels to compare: those with the highest fitted correlations.
        level : float
            The level of the band.
        ax, sel, **keywords
            See :class:`FitPlots`.

        Returns
        -------
        Axes or array of Axes
        """
        n = checked_count("n", n)
        return _predictions.departures(
            self._fit, dim, x, n, level, *self._request(ax, sel, keywords)
        )

    def components(
        self,
        dim: Hashable,
        *,
        hue: Hashable | Mapping[Any, Any] = None,
        of: str = "residuals",
        ax: Any = None,
        sel: Selection | None = None,
        **keywords: Any,
    ) -> Any:
        """Place the labels of `dim` by the first two principal components of their correlations.

        Labels that are close together and far from the origin are positively correlated. Where
        labels crowd, those that stand apart are named.

        Parameters
        ----------
        dim : hashable
            A dim, or the tuple that names a merged mode.
        hue : hashable or mapping, optional
            Groups that colour the points: a coordinate along `dim`, or a mapping from labels.
        of : {"residuals", "model"}
            The residuals' sample correlations, or the fitted ones.
        ax, sel, **keywords
            See :class:`FitPlots`.

        Returns
        -------
        Axes
        """
        return _patterns.components(self._fit, dim, hue, of, *self._request(ax, sel, keywords))

    def lags(
        self, dim: Hashable, *, ax: Any = None, sel: Selection | None = None, **keywords: Any
    ) -> Any:
        """Draw box plots of the residual correlations by lag, with the fitted ones' averages.

        Under ``"ar1"`` they would fall steadily toward zero. The first 60 lags are drawn.

        Parameters
        ----------
        dim : hashable
            The dim. A lag counts labels, in increasing order if they are numbers or times.
        ax, sel, **keywords
            See :class:`FitPlots`.

        Returns
        -------
        Axes
        """
        return _patterns.lags(self._fit, dim, *self._request(ax, sel, keywords))

    def correlation(
        self,
        dim: Hashable,
        *,
        of: str = "model",
        cluster: bool = False,
        ax: Any = None,
        sel: Selection | None = None,
        **keywords: Any,
    ) -> Any:
        """Draw a heat map of the correlations between the labels of `dim`.

        Parameters
        ----------
        dim : hashable
            A dim, or the tuple that names a merged mode.
        of : {"model", "residuals"}
            The fitted correlations, or the residuals' sample ones. Unknown ones are grey.
        cluster : bool
            Reorder the labels so that correlated ones are neighbours.
        ax, sel, **keywords
            See :class:`FitPlots`.

        Returns
        -------
        Axes
        """
        return _maps.correlation(self._fit, dim, of, cluster, *self._request(ax, sel, keywords))

    def loadings(
        self,
        dim: Hashable,
        rotation: str | None = None,
        *,
        standardized: bool = False,
        level: float | None = None,
        ax: Any = None,
        sel: Selection | None = None,
        **keywords: Any,
    ) -> Any:
        """Draw one mode's loadings, by label and ``factor``.

        Along a dim of numbers or times, each factor is a line. Over a merged mode of two dims it
        is a map, blank where it is NaN. Other labels make a heat map, as do more than 48 factors,
        or several maps with one Axes for `ax`.

        Parameters
        ----------
        dim, rotation, standardized
            As for :meth:`xsfa.Fit.loadings`.
        level : float, optional
            Draw each loading's :meth:`~xsfa.Fit.interval`. Lines get bands, a heat map becomes
            dots with bars, and a map is blank where the interval holds zero.
        ax, sel, **keywords
            See :class:`FitPlots`.

        Returns
        -------
        Axes or array of Axes
        """
        request = self._request(ax, sel, keywords)
        return _loadings.loadings(self._fit, dim, rotation, standardized, level, *request)

    def residuals(
        self, by: Hashable = None, *, ax: Any = None, sel: Selection | None = None, **keywords: Any
    ) -> Any:
        """Draw the whitened residuals against the standard normal that they should follow.

        Of more than two million cells, evenly spaced labels are used.

        Parameters
        ----------
        by : hashable, optional
            Draw a box plot for each label of this dim, in place of one plot of quantiles.
        ax, sel, **keywords
            See :class:`FitPlots`.

        Returns
        -------
        Axes
        """
        return _diagnostics.residuals(self._fit, by, *self._request(ax, sel, keywords))

    def residual_map(
        self,
        x: Hashable,
        y: Hashable,
        *,
        col: Hashable = None,
        row: Hashable = None,
        ax: Any = None,
        sel: Selection | None = None,
        **keywords: Any,
    ) -> Any:
        """Draw a heat map of the whitened residuals, which under the model show no pattern.

        By period and age, a cohort is a diagonal streak. Any other dims are pooled, as a sum over
        the root of the count, which is standard normal too. Cells with no data are blank.

        Parameters
        ----------
        x, y : hashable
            The dims along the axes.
        col, row : hashable, optional
            Dims that make panels.
        ax, sel, **keywords
            See :class:`FitPlots`.

        Returns
        -------
        Axes or array of Axes
        """
        roles = {"x": x, "y": y, "col": col, "row": row}
        return _maps.residual_map(self._fit, roles, *self._request(ax, sel, keywords))

    def trace(
        self,
        names: str | Sequence[str] | None = None,
        *,
        ax: Any = None,
        sel: Selection | None = None,
        **keywords: Any,
    ) -> Any:
        """Draw the chains of a Bayesian fit: for each variable, the entry with the worst R-hat.

        Parameters
        ----------
        names : str or sequence of str, optional
            Variables of ``fit.posterior``; by default all of them.
        ax, sel, **keywords
            See :class:`FitPlots`. The labels are those of the posterior's dims.

        Returns
        -------
        Axes or array of Axes
        """
        return _diagnostics.trace(self._fit, names, *self._request(ax, sel, keywords))

    def rank_path(self, *, ax: Any = None, sel: Selection | None = None, **keywords: Any) -> Any:
        """Draw the search that chose this fit's ranks; see :func:`xsfa.plot.rank_path`."""
        if (table := self._fit._record.selection) is None:
            raise InputError("No search chose this fit's ranks. Fit with 'auto' for some dim.")
        return _comparisons.rank_path(table, ax=ax, sel=sel, **keywords)

    def cross_validation(
        self,
        scores: xr.Dataset,
        score: str = "mse",
        *,
        ax: Any = None,
        sel: Selection | None = None,
        **keywords: Any,
    ) -> Any:
        """Compare cross-validated models; see :func:`xsfa.plot.cross_validation`."""
        return _comparisons.cross_validation(scores, score, ax=ax, sel=sel, **keywords)

    def _request(
        self, ax: Any, sel: Selection | None, keywords: Mapping[str, Any]
    ) -> tuple[Canvas, Selection]:
        selection, style = split(sel, keywords, self._fit._record.data)
        return Canvas(ax, style), selection
