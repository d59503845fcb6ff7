"""The samplers, which share the interface of :class:`~mosslike.sampling.samplers.base.Sampler`."""
