"""The association of the surrogate and the endpoint within trial and arm: by copulas, by ranks and by residuals."""
