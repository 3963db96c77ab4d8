"""Running workflows: what each node needs, and Nipype's plugins with their faults mended."""
