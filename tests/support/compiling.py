"""Counting compilations."""

import contextlib

import jax


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each program that is compiled."""
    found = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            found.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield found
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
