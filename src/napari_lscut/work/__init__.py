"""What users keep from one day to the next: saved work, protocols, cohort tables and studies."""
