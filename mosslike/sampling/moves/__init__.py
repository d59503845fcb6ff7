"""Ways to propose a model, one to a file. See :class:`mosslike.sampling.metropolis.Move`."""
