"""All work on files: analysis, training, tuning and reports."""
