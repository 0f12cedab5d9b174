"""The model: strata, assumptions, parameters, and one density made of shares, an outcome and a prior."""

import psjax.model.pytrees  # noqa: F401
