"""Which value decides how fast a spinning satellite tips over, and when is it best measured? The craft is made up."""

import jax.numpy as jnp
import numpy as np

import rbfit

craft = rbfit.Rimrott(nu0=np.radians(5.5), beta=3.2e-6, A=32.0, C=20.0, H=120.0)
times = np.linspace(0, 10 * 86400, 241)

print(rbfit.sensitivity(craft, times, of="nutation"), end="\n\n")
print(rbfit.sensitivity(craft, times, until=("nutation", np.radians(60))), end="\n\n")


def peak_power(trajectory):
    return jnp.max(trajectory["power"])


print(rbfit.sensitivity(craft, times, of=peak_power), end="\n\n")

unknown = craft.replace(nu0=rbfit.Free(craft.nu0), beta=rbfit.Free(craft.beta))
print(rbfit.plan(unknown, times, noise={"nutation": np.radians(0.3)}, best=6, target="beta"))
