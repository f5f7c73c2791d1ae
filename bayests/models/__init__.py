"""One file for each model: its equations, default priors, graph, sampler and simulation."""
