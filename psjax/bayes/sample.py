"""`sample`: the posterior for one set of trials."""

from psjax.bayes.chains import Job
from psjax.bayes.labelling import labelled
from psjax.bayes.nuts import run_nuts
from psjax.bayes.posterior import Posterior
from psjax.data.trials import Trials, check_trials
from psjax.display import progress_bar
from psjax.errors import ConvergenceWarning, IdentificationWarning, check_choice, check_count, warn
from psjax.model.spec import Model, as_model
from psjax.runtime import Seed, as_seed, generator


def sample(
    trials: Trials,
    model: Model | None = None,
    *,
    method: str = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    thin: int | None = None,
    seed: Seed = 0,
    progress: bool = True,
) -> Posterior:
    """Draws from the posterior of the effects within principal strata."""
    check_trials(trials)
    model, seed = as_model(model), as_seed(seed)
    check_choice("method", method, ["nuts"])
    sizes = check_count("chains", chains), check_count("draws", draws, 4), check_count("warmup", warmup, 0)
    thin = thin or (3 if model.hierarchical else 1)
    notes = []
    if len(trials) < model.min_trials:
        notes.append(
            f"The {model.describe()} needs at least {model.min_trials} trials to be identified. With "
            f"{len(trials)}, its posterior exists but reflects the prior, however many patients there are."
        )
        warn(notes[0], IdentificationWarning)
    rng = generator(seed, "sample")
    with progress_bar(f"Sampling the {model.describe()}", progress) as bar:
        result = run_nuts(Job(model.structure, [model], trials.counts[None], *sizes, thin, rng, bar.update))
    posterior = Posterior(trials, model, method, seed, *labelled(result, trials, model, rng), tuple(notes))
    for message in posterior.warnings[len(notes) :]:
        warn(message, ConvergenceWarning)
    return posterior
