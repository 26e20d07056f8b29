"""The Cox model with a shared gamma frailty."""
