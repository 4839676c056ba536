"""Converter equations and parameters."""
