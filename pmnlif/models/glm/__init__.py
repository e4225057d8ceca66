"""Point-process models: the GLM, and the GLM with a leaky integrator."""
