"""Pictures. They need the ``files`` extra."""
