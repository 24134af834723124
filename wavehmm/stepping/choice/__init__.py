"""Choosing the step for a tolerance. docs/steps.md describes the method."""
