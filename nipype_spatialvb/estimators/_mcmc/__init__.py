"""The samplers of Teng, Nathoo and Johnson: GLM-AR by Gibbs, and SVARO."""
