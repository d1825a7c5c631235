def calibrated(record, options):
    raise NotImplementedError
