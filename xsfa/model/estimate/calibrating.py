"""Calibrating a fit: choosing pseudo-gaps, and refitting without each set of them.

Pseudo-gaps are a tenth of the observed cells at random, and copies of the real blocks moved to
other labels: up to 26 sets. Cross-validation picks how far the scale's slopes are shrunk. In one
draw, the cells of a label's block share their surprise, so that sums over it have heavy tails too.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from xsfa._progress import progress_bar
from xsfa.core.calibration.calibration import Trial, calibrate
from xsfa.core.calibration.pseudo_gaps import block_masks, clustered_cells, scattered_masks
from xsfa.core.calibration.trials import predict_hidden
from xsfa.core.learning.sampler.chains import Schedule, sweep_seconds
from xsfa.core.runtime.parallel import run_jobs
from xsfa.core.runtime.threads import single_threaded
from xsfa.model.record import Record
from xsfa.model.spec.options import Options

_SCHEDULE = Schedule(chains=1, draws=70, warmup=20)
_LONE_CELLS = 4000
_BLOCK_TRIALS = 16


def calibrated(record: Record, options: Options) -> Record:
    """Return the record with its calibration."""
    values, rng = np.asarray(record.values), np.random.default_rng([options.seed, 1])
    missing = np.isnan(values)
    # Where lone gaps are only a possibility, for new data, they get less of the work.
    has_lone_gaps = (missing & ~clustered_cells(missing)).any() or not missing.any()
    lone_trials = int(np.ceil(10 * _LONE_CELLS / (1 if has_lone_gaps else 4) / record.observed))
    masks = [(mask, False) for mask in islice(scattered_masks(missing, rng), lone_trials)]
    block_trials = _BLOCK_TRIALS if values.size < 100_000 else _BLOCK_TRIALS // 4
    masks += [(mask, True) for mask in islice(block_masks(missing, rng), block_trials)]
    masks = [(mask, in_blocks) for mask, in_blocks in masks if mask.any()]

    start, priors = record.model, None
    if record.sampling is not None:
        draws, priors = record.sampling.draws, record.sampling.priors
        (start,) = draws.models(record.model, np.array([draws.count - 1]))
    jobs = [
        (values, mask, start, priors, _SCHEDULE, options.seed + n)
        for n, (mask, _) in enumerate(masks, 1)
    ]
    seconds = len(jobs) * _SCHEDULE.sweeps * sweep_seconds(values.shape, 1)
    trials = []
    with progress_bar("Calibrating", len(jobs), options.progress, unit=" refits") as bar:
        for mask, moments in zip(masks, run_jobs(predict_hidden, jobs, seconds), strict=True):
            if moments is not None:
                trials.append(Trial(*mask, *moments))
            bar.update()
    with single_threaded():
        return replace(record, calibration=calibrate(values, record.model, trials))
