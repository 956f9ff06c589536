"""Provisions for expected credit losses, by stage."""
