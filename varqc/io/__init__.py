"""Files and labelled data, in and out. All but ``_records`` need the ``files`` extra."""
