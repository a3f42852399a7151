"""OpenQASM 2 and 3, expanded into gates. Only numbers and our own gate names leave this package."""
