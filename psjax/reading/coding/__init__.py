"""From a row's cells to its trial, arm, surrogate and endpoint."""
