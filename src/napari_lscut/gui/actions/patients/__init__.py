"""Actions that open a patient, keep their work, and go on to the next."""
