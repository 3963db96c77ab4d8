"""SVGLM and SSGLM, of Oikonomou and Blekas."""
