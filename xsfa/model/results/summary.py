"""What a fit says about itself: its summary as rows of text, and its warnings."""

import re
from itertools import starmap
from math import prod
from typing import NamedTuple

import numpy as np

from xsfa._labels import as_text
from xsfa.core.covariance import Separable
from xsfa.core.covariance.explained import has_factors
from xsfa.model.record import Record
from xsfa.model.results.modes import Mode
from xsfa.model.results.posterior import ESS_LIMIT, RHAT_LIMIT, Mixing
from xsfa.model.spec.ranks import rank_text

MODE_COLUMNS = ("mode", "labels", "covariance", "")

_MEAN_WIDTH = 80
_MEAN_LINES = 6
_SHARES = 4
_NAMED = 3  # factors, and labels of each
_CLEAR_GAIN = 0.96  # on pure noise, chance gives ratios down to about 0.97


class Summary(NamedTuple):
    """A title, named facts, one row of `MODE_COLUMNS` for each mode, and notes."""

    title: str
    facts: list[tuple[str, str]]
    modes: list[tuple[str, ...]]
    notes: list[str]

    def text(self) -> str:
        """Lay the summary out in columns."""
        facts = [
            ("" if number else name, line)
            for name, value in self.facts
            for number, line in enumerate(value.splitlines())
        ]
        lines = [self.title, *_columns(facts), "", *_columns([MODE_COLUMNS, *self.modes])]
        return "\n".join(lines + ([""] if self.notes else []) + self.notes)


def summarize(record: Record, scores: dict[str, float], mixing: Mixing | None) -> Summary:
    """Describe a fit. `scores` holds its loglik, loglik_error, n_parameters, aic and bic."""
    data, covariance = record.data, record.model.covariance
    error = f" ± {scores['loglik_error']:.2g}" if scores["loglik_error"] else ""
    facts = [
        ("cells", _cells_text(record)),
        ("method", _method_text(record)),
        ("mean", _mean_text(record)),
        (
            "log-likelihood",
            f"{scores['loglik']:,.2f}{error} ({scores['n_parameters']:,} parameters)",
        ),
        ("AIC, BIC", f"{scores['aic']:,.1f}, {scores['bic']:,.1f}"),
    ]
    if scale := _scale_text(record):
        facts.insert(1, ("scale", scale))
    variances = [_variance(part) for part in covariance.components]
    if record.has_noise:
        facts.append(("noise", _share_text(variances[-1] / sum(variances))))
    if mixing is not None:
        rhat, ess = np.max(list(mixing.rhat.values())), np.min(list(mixing.ess.values()))
        facts.append(
            ("mixing", f"worst R-hat {rhat:.3f}, least effective sample size (ESS) {ess:,.0f}")
        )
    if record.learned_from:
        facts.append(("updated", f"with the parameters of a fit to {record.learned_from:,} cells"))
    if record.calibration is not None:
        facts.append(("intervals", f"calibrated on {record.calibration.cells:,} held-out cells"))
    title = "<xsfa.Fit>" if data.name is None else f"<xsfa.Fit {data.name!r}>"
    modes: list[tuple[str, ...]] = []
    for number in range(len(record.components)):
        if len(record.components) > 1:
            share = _share_text(variances[number] / sum(variances))
            modes.append((f"component {number}", "", "", share))
        for axis in range(len(covariance.shape)):
            modes.append(_mode_row(record, number, axis))
            modes += _factor_rows(record, number, axis)
    notes = [*record.notes, heywood_message(record), convergence_message(record, mixing)]
    notes.append(check_message(record))
    return Summary(title, facts, modes, [note for note in notes if note])


def one_line(record: Record) -> str:
    """Name a model in a line."""
    layout = record.layout

    def mode_text(key: object, rank: object) -> str:
        axis = layout.axis(key)
        return f"{layout.name(axis)}: {rank_text(rank, layout.shape[axis])}"

    terms = [
        f"[{'; '.join(starmap(mode_text, c.items())) or 'independent'}]" for c in record.components
    ]
    facts = [
        _scale_text(record),
        f"mean {record.mean.text}",
        " + ".join(terms + ["noise"] * record.has_noise),
    ]
    return ", ".join(filter(None, facts))


def check_message(record: Record) -> str:
    """Say so if a simple rival did as well on held-out cells."""
    check = None if record.summed is None else record.summed.check
    if check is None or check.ratio < _CLEAR_GAIN:
        return ""
    dim = record.layout.name(check.axis)
    rival = {
        "interpolation": f"linear interpolation along {dim!r}",
        "mean": f"each series' mean along {dim!r}",
        "labels": f"the mean of each label of {dim!r}",
    }[check.rival]
    return (
        f"On held-out cells the model is no better than {rival}: its error is {check.ratio:.2f} "
        "times that. It found no more in the other cells, so go by the intervals of predict()."
    )


def shortcut_message(record: Record) -> str:
    """Say so if some of the mean is not by generalised least squares."""
    if record.summed is None or record.summed.is_generalised or not record.model.design.size:
        return ""
    return (
        "The array is too large for the whole mean to be fitted by generalised least squares. Its "
        "levels ignore the covariance, and any other coefficients rest on a sample of the cells. "
        "Where the coefficients matter, fit a part of the array too, and compare."
    )


def heywood_message(record: Record) -> str:
    """Say which uniquenesses are at their floor, if any are."""
    layout, places = record.layout, []
    for axis, mode in enumerate(record.model.modes):
        if record.climb is not None and not record.summed and (labels := mode.floored_labels()):
            places.append(f"{layout.labels_text(axis, labels)} in dim {layout.keys[axis]!r}")
    if not places:
        return ""
    return (
        f"The uniqueness is at its floor (a Heywood case) for {' and '.join(places)}: the factors "
        "alone explain these labels. The fit stands; fewer factors or method='bayes' avoid it."
    )


def convergence_message(record: Record, mixing: Mixing | None) -> str:
    """Say what has not converged or mixed, if anything."""
    if (climb := record.climb) is not None and not climb.converged:
        gain = (
            f", with a last gain of {np.diff(climb.history)[-1]:.2g}"
            if len(climb.history) > 1
            else ""
        )
        remedy = "Raise" if record.selection is None else "Fit again with these ranks, raise"
        return (
            f"The fit did not converge in {len(climb.history)} iterations{gain}; the covariance of "
            f"{record.layout.keys[climb.moving_axis]!r} was still moving most. {remedy} "
            "max_sweeps, or lower the ranks."
        )
    if mixing is None or not mixing.unmixed:
        return ""
    worst = [f"{n} (R-hat {mixing.rhat[n]:.3f}, ESS {mixing.ess[n]:.0f})" for n in mixing.unmixed]
    cell = (
        f" The worst missing cell is at {mixing.worst_cell}." if "missing" in mixing.unmixed else ""
    )
    return (
        f"The chains have not mixed for {', '.join(worst)}; R-hat should be below {RHAT_LIMIT} and "
        f"ESS above {ESS_LIMIT}.{cell} Raise draws and warmup."
    )


def _variance(component: Separable) -> float:
    """Return a cell's variance. Along a default forecast's dim it is that about the series' mean.

    There a level's prior is wide on purpose, and would be all that the shares show.
    """
    variance = component.mean_variance
    for mode in component.modes:
        if mode.has_own_scale and mode.memory:
            matrix = mode.taken(mode.order[-mode.memory :]).matrix()
            variance *= (matrix.diagonal().mean() - matrix.mean()) / mode.variances.mean()
    return variance


def _share_text(share: float) -> str:
    return (f"{share:.1%}" if share >= 1e-3 else f"{100 * share:.1g}%") + " of the variance"


def _cells_text(record: Record) -> str:
    cells = prod(record.layout.shape) - record.outside
    left_out = record.data.size - cells
    text = f"{cells:,}, of which {cells - record.observed:,} missing"
    return text + f"; {left_out:,} more left out" * bool(left_out)


def _scale_text(record: Record) -> str:
    transform = record.scale.transform or {}
    steps = (
        [transform] if isinstance(transform, str) else [f"{t} of {v}" for v, t in transform.items()]
    )
    steps += ["log rates of Poisson counts"] * (record.measurement.exposure is not None)
    steps += ["within bounds"] * (record.scale.bounds is not None)
    steps += ["with known variances"] * (record.measurement.variance is not None)
    if (dim := record.scale.along) is not None:
        steps.append(f"each series along {dim!r} in units of its usual change")
    elif record.scale.spread is not None:
        steps.append("each variable standardized")
    return ", ".join(steps)


def _mean_text(record: Record) -> str:
    """Break a long mean between its products, and leave out the end of a very long one."""
    rank = record.model.design.rank
    first, *others = re.split(r"(?<=\)) (?=\+ )", record.mean.text)
    lines = [first]
    for part in [*others, f"({rank:,} coefficient{'s' * (rank != 1)})"]:
        if len(lines[-1]) + len(part) < _MEAN_WIDTH:
            lines[-1] += f" {part}"
        else:
            lines.append(part)
    if len(lines) > _MEAN_LINES:
        lines[_MEAN_LINES - 1 :] = [f"+ ... {part}"]
    return "\n".join(lines)


def _method_text(record: Record) -> str:
    if (climb := record.climb) is not None:
        how = "" if climb.algorithm == "complete" else f" by {climb.algorithm}"
        if record.summed is not None:
            how = " with weak priors" + ", without outliers" * record.summed.robust
        ending = "converged" if climb.converged else "not converged"
        return f"maximum likelihood{how}, {ending} after {len(climb.history)} iterations"
    assert record.sampling is not None
    draws = record.sampling.draws
    chains, count = draws.parameters.shape[:2]
    thinned = f" (one in {draws.stride} stored, to bound memory)" if draws.stride > 1 else ""
    return f"Bayes, {chains} chain{'s' * (chains > 1)} of {count:,} draws{thinned}"


def _mode_row(record: Record, number: int, axis: int) -> tuple[str, ...]:
    layout, mode = record.layout, record.model.covariance.components[number].modes[axis]
    rank = record.components[number].get(layout.keys[axis])
    details = [f"{name} {value:.3f}" for name, value in mode.shape_parameters().items()]
    if has_factors(mode) and rank != "full":
        shares = Mode(record, layout.keys[axis], number).explained_variance(None, True).values
        each = " + ".join(f"{x:.0%}" for x in shares[:_SHARES]) + " + ..." * (len(shares) > _SHARES)
        details.append(
            f"{shares.sum():.0%} of the variance is shared" + f" ({each})" * (len(shares) > 1)
        )
    name = "  " * (len(record.components) > 1) + str(layout.name(axis))
    return name, f"{mode.size:,}", rank_text(rank, mode.size), ", ".join(details)


def _factor_rows(record: Record, number: int, axis: int) -> list[tuple[str, ...]]:
    """Name the labels with the largest standardized loadings on each of the first factors."""
    layout, mode = record.layout, record.model.covariance.components[number].modes[axis]
    if not has_factors(mode) or record.components[number].get(layout.keys[axis]) == "full":
        return []
    rows: list[tuple[str, ...]] = []
    loadings = Mode(record, layout.keys[axis], number).loadings(standardized=True).fitted
    for factor, column in enumerate(loadings.T[:_NAMED]):
        top = np.argsort(-np.abs(column).round(9), kind="stable")[:_NAMED]
        names = map(as_text, layout.labels(axis, top))
        if abs(column[top[0]]) >= 0.005:
            text = ", ".join(f"{n} ({x:.2f})" for n, x in zip(names, column[top], strict=True))
            rows.append(("", "", f"  factor {factor}", text))
    return rows


def _columns(rows: list[tuple[str, ...]] | list[tuple[str, str]]) -> list[str]:
    # A row's last text may run on, so that a long one does not push the others out of sight.
    widths = [
        max(len(row[place]) * any(row[place + 1 :]) for row in rows)
        for place in range(len(rows[0]))
    ]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
