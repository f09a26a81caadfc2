"""How much does the drift rate vary over a fleet? A hierarchical posterior, sampled with BlackJAX.

The eight histories are synthetic. Their rates scatter by 20% about 3e-5 per second.
"""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import rbfit

random, times = np.random.default_rng(0), np.linspace(0, 86400, 40)
rates = 3e-5 * np.exp(random.normal(0, 0.2, 8))
angles = [rbfit.simulate(rbfit.Rimrott(nu0=0.1, rate=rate), times)["nutation"] for rate in rates]
fleet = [rbfit.Telemetry(time=times, nutation=one + random.normal(0, 0.02, 40)) for one in angles]
objective = rbfit.objective(rbfit.Rimrott(rate=rbfit.Free(lower=0.0, per_record=True)), fleet)


def log_density(position):
    own = jnp.log(jnp.array([objective.model(position["params"], craft).rate for craft in range(len(fleet))]))
    # The rates are log-normal. The priors of that law are flat in its centre and in its spread.
    law = norm.logpdf(own, position["centre"], jnp.exp(position["log_spread"])) - own
    return objective.log_density(position["params"]) + law.sum() + position["log_spread"]


start = {"params": objective.initial, "centre": jnp.log(1e-5), "log_spread": jnp.zeros(())}
(state, tuning), _ = blackjax.window_adaptation(blackjax.nuts, log_density).run(jax.random.key(0), start, 500)
nuts = blackjax.nuts(log_density, **tuning)
_, (states, _) = blackjax.util.run_inference_algorithm(jax.random.key(1), nuts, 2000, initial_state=state)

for name, draws in (("typical rate [1/s]", states.position["centre"]), ("spread", states.position["log_spread"])):
    print("{}: {:.3g}, with 95% from {:.3g} to {:.3g}".format(name, *np.exp(np.quantile(draws, [0.5, 0.025, 0.975]))))
