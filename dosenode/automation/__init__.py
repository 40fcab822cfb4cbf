"""Decides what to make, runs it as durable jobs, and sends it."""
