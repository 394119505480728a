"""The built-in models, one folder a paper. They use only the public API."""
