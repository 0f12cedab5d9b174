"""The data that an analysis starts from, as values. Files and frames are the job of `psjax.reading`."""
