"""The works that a methods paragraph may cite, each by the words that cite it."""

REFERENCES = {
    "Angrist, Imbens and Rubin, 1996": "Angrist JD, Imbens GW, Rubin DB (1996). Identification of causal effects using "
    "instrumental variables. Journal of the American Statistical Association 91, 444-455.",
    "Burzykowski and Buyse, 2006": "Burzykowski T, Buyse M (2006). Surrogate threshold effect: an alternative measure "
    "for meta-analytic surrogate endpoint validation. Pharmaceutical Statistics 5, 173-186.",
    "Burzykowski et al., 2001": "Burzykowski T, Molenberghs G, Buyse M, Geys H, Renard D (2001). Validation of "
    "surrogate end points in multiple randomized clinical trials with failure time end points. Journal of the Royal "
    "Statistical Society, Series C 50, 405-422.",
    "Buyse et al., 2000": "Buyse M, Molenberghs G, Burzykowski T, Renard D, Geys H (2000). The validation of surrogate "
    "endpoints in meta-analyses of randomized experiments. Biostatistics 1, 49-67.",
    "Daniels and Hughes, 1997": "Daniels MJ, Hughes MD (1997). Meta-analysis for the evaluation of potential surrogate "
    "markers. Statistics in Medicine 16, 1965-1982.",
    "Frangakis and Rubin, 2002": "Frangakis CE, Rubin DB (2002). Principal stratification in causal inference. "
    "Biometrics 58, 21-29.",
    "Gilbert and Hudgens, 2008": "Gilbert PB, Hudgens MG (2008). Evaluating candidate principal surrogate endpoints. "
    "Biometrics 64, 1146-1154.",
    "Imbens and Manski (2004)": "Imbens GW, Manski CF (2004). Confidence intervals for partially identified "
    "parameters. Econometrica 72, 1845-1857.",
    "Jiang, Ding and Geng (2016)": (
        "Jiang Z, Ding P, Geng Z (2016). Principal causal effect identification and surrogate end point evaluation "
        "by multiple trials. Journal of the Royal Statistical Society, Series B 78, 829-848."
    ),
    "Jiang, Yang and Ding, 2022": "Jiang Z, Yang S, Ding P (2022). Multiply robust estimation of causal effects under "
    "principal ignorability. Journal of the Royal Statistical Society, Series B 84, 1423-1445.",
    "Lee, 2009": "Lee DS (2009). Training, wages, and sample selection: estimating sharp bounds on treatment effects. "
    "Review of Economic Studies 76, 1071-1102.",
    "Meng, 1994": "Meng XL (1994). Posterior predictive p-values. Annals of Statistics 22, 1142-1160.",
    "Papanikos et al., 2020": "Papanikos T, Thompson J, Abrams K, et al. (2020). Bayesian hierarchical meta-analytic "
    "methods for modeling surrogate relationships that vary across treatment classes using aggregate data. Statistics "
    "in Medicine, doi:10.1002/sim.8465.",
    "Tsiatis et al., 2008": "Tsiatis AA, Davidian M, Zhang M, Lu X (2008). Covariate adjustment for two-sample "
    "treatment comparisons in randomized clinical trials: a principled yet flexible approach. Statistics in Medicine "
    "27, 4658-4677.",
    "Vehtari et al., 2021": "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC (2021). Rank-normalization, "
    "folding, and localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16, 667-718.",
    "Wang and Taylor, 2002": "Wang Y, Taylor JMG (2002). A measure of the proportion of treatment effect explained "
    "by a surrogate marker. Biometrics 58, 803-812.",
    "Zhang and Rubin, 2003": "Zhang JL, Rubin DB (2003). Estimation of causal effects via principal stratification "
    "when some outcomes are truncated by death. Journal of Educational and Behavioral Statistics 28, 353-368.",
}
