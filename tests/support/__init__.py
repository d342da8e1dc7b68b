"""Oracles, problems and files that several tests share."""
