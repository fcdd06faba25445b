"""Commands outside the nightly run: validate, study and demo."""
