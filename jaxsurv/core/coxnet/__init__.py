"""The Cox model with an elastic-net penalty."""
