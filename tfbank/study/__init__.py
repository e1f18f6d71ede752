"""The study: every method, fitted on some subjects and scored on the others."""
