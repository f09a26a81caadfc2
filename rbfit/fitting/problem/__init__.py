"""What is unknown, what is measured, and what the noise is taken to be."""

from rbfit.fitting.problem.problem import Progress as Progress, records_of as records_of
