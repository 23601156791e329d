"""Registered versions: naming and ranking them, the gate, promotion and its history."""
