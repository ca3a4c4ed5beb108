"""A sweep's conditions, their trials, and what is measured."""
