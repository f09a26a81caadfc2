from rbfit.fitting.problem.noise.slow import unabsorbed as unabsorbed
