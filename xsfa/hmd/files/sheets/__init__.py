"""From text, workbooks and DataFrames to columns of labels and numbers."""
