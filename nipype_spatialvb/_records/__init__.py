"""The frozen dataclasses that pass between layers."""
