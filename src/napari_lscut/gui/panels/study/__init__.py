"""A study: its list of patients, and their contact sheet."""
